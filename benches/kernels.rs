//! Sweeps the kernels over the degree and the level on the sphere, on one core.
//!
//! `cargo bench` runs the whole sweep, and `cargo bench -- 3 8` only degree 3 on level 8.

use isofield::Surface;
use isofield::benchmark::{peak, rates};

fn main() -> isofield::Result<()> {
    let given: Vec<u32> = std::env::args().filter_map(|argument| argument.parse().ok()).collect();
    let degrees = given.first().map_or_else(|| (1..=6).collect(), |&degree| vec![degree.clamp(1, 6)]);
    let levels = given.get(1..).filter(|rest| !rest.is_empty()).unwrap_or(&[4, 6, 8]);
    let (sphere, (isa, peaks)) = (Surface::open("sphere")?, peak()?);

    println!("{isa}: the measured peak is {:.1} G FMA/s in f32 and {:.1} in f64", peaks[0] / 1e9, peaks[1] / 1e9);
    println!("Rates are millions of coefficients a second, each lane counted.\n");
    println!(" p  j  Gauss f64  of peak  Gauss f32  of peak  1st order f32  smoother f32");
    for degree in degrees {
        for &level in levels {
            let [single, double] = rates(&sphere, level, degree as usize)?;
            println!(
                "{degree:2} {level:2} {:10.0} {:7.0}% {:10.0} {:7.0}% {:14.0} {:13.0}",
                double.gauss / 1e6,
                100.0 * double.gauss_multiplications / peaks[1],
                single.gauss / 1e6,
                100.0 * single.gauss_multiplications / peaks[0],
                single.first_order / 1e6,
                single.smoother / 1e6,
            );
        }
    }
    Ok(())
}
