//! The `isofield` program.

#[global_allocator]
static ALLOCATOR: isofield::cli::Refusing = isofield::cli::Refusing;

fn main() -> std::process::ExitCode {
    isofield::cli::main()
}
