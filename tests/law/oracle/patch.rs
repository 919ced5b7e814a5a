//! NURBS patches, as GeoPDEs 2.1 text holds them.

use super::spline::Basis;

pub type Vector = [f64; 3];

pub fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub fn cross(a: Vector, b: Vector) -> Vector {
    [0, 1, 2].map(|k| a[(k + 1) % 3] * b[(k + 2) % 3] - a[(k + 2) % 3] * b[(k + 1) % 3])
}

pub fn unit(a: Vector) -> Vector {
    a.map(|x| x / dot(a, a).sqrt())
}

pub fn distance(a: Vector, b: Vector) -> f64 {
    let difference = [0, 1, 2].map(|k| a[k] - b[k]);
    dot(difference, difference).sqrt()
}

#[derive(Clone)]
pub struct Patch {
    bases: [Basis; 2],
    /// The weighted x, y and z, and the weights, with u running fastest.
    net: [Vec<f64>; 4],
}

impl Patch {
    pub fn parse_all(text: &str) -> Vec<Self> {
        let patch = |record: &str| {
            let numbers = |line: &str| line.split_whitespace().map(|word| word.parse().unwrap()).collect();
            let rows: Vec<Vec<f64>> = record.lines().skip(1).map(numbers).collect();
            Self {
                bases: [0, 1].map(|k| Basis { degree: rows[0][k] as usize, knots: rows[2 + k].clone() }),
                net: [4, 5, 6, 7].map(|k| rows[k].clone()),
            }
        };
        text.split("PATCH").skip(1).map(patch).collect()
    }

    /// The text of these patches under the map `x ↦ scale · x + offset`.
    pub fn text_of_moved(patches: &[Self], scale: f64, offset: Vector) -> String {
        let mut text = format!("# nurbs mesh v.2.1\n2 3 {} 0 0\n", patches.len());
        for (index, Self { bases: [u, v], net }) in patches.iter().enumerate() {
            text += &format!("PATCH {}\n{} {}\n{} {}\n", index + 1, u.degree, v.degree, u.size(), v.size());
            let moved: [Vec<f64>; 3] =
                [0, 1, 2].map(|k| net[k].iter().zip(&net[3]).map(|(x, w)| scale * x + offset[k] * w).collect());
            for row in [&u.knots, &v.knots, &moved[0], &moved[1], &moved[2], &net[3]] {
                text.extend(row.iter().map(|value| format!("{value:e} ")).chain(["\n".into()]));
            }
        }
        text
    }

    /// The point and its two tangents.
    pub fn at(&self, u: f64, v: f64) -> [Vector; 3] {
        let (along_u, mut sums) = (self.bases[0].at(u), [[0.0; 4]; 3]);
        for (j, b, db) in self.bases[1].at(v) {
            for &(i, a, da) in &along_u {
                for (sum, factor) in sums.iter_mut().zip([a * b, da * b, a * db]) {
                    sum.iter_mut()
                        .zip(&self.net)
                        .for_each(|(sum, row)| *sum += factor * row[j * self.bases[0].size() + i]);
                }
            }
        }
        let point = [0, 1, 2].map(|k| sums[0][k] / sums[0][3]);
        let tangent = |sum: [f64; 4]| [0, 1, 2].map(|k| (sum[k] - point[k] * sum[3]) / sums[0][3]);
        [point, tangent(sums[1]), tangent(sums[2])]
    }
}
