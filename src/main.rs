//! The `isofield` program.

fn main() -> std::process::ExitCode {
    isofield::cli::main()
}
