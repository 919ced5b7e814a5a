//! The discrete space: coefficients patch by patch, their exchange on interfaces, and the transfer between levels.

mod evaluate;
mod numbering;
mod rim;

pub(crate) use evaluate::value_at;
pub(crate) use numbering::Numbering;
