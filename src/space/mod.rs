//! The discrete space: coefficients patch by patch, their exchange on interfaces, and the transfer between levels.

mod block;
mod columns;
mod domain;
mod evaluate;
mod interface;
mod numbering;
mod panel;
mod sides;
mod skeleton;
mod transfer;
mod vector;

pub(crate) use block::{Block, LaneMap};
pub(crate) use domain::{Domain, Fixed, Space, Strip};
pub(crate) use evaluate::{functions_at, point_load, point_values, value_at};
pub(crate) use numbering::Numbering;
pub(crate) use sides::{corner_index, side_indices};
pub(crate) use skeleton::InterfaceBuffer;
pub(crate) use transfer::Transfer;
pub(crate) use vector::{CHUNK, Dual, FieldVector, LoadVector, Primal, Vector, Write};
