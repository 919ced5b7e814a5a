//! The discrete space: coefficients by patch or by subdomain, their exchange, and the transfer between levels.

mod block;
mod border;
mod columns;
mod domain;
mod evaluate;
mod interface;
mod layout;
mod numbering;
mod panel;
mod sides;
mod skeleton;
mod subdomain;
mod transfer;
mod vector;

pub(crate) use block::{Block, LaneMap};
pub(crate) use domain::{Domain, Fixed, Space, Strip};
pub(crate) use evaluate::{functions_at, point_load, point_values, value_at};
pub(crate) use layout::{Layout, Owned};
pub(crate) use numbering::Numbering;
pub(crate) use sides::{corner_index, entity_of, side_indices};
pub(crate) use skeleton::InterfaceBuffer;
pub(crate) use subdomain::{Subdomain, Subdomains, subdomain_size};
pub(crate) use transfer::Transfer;
pub(crate) use vector::{CHUNK, Dual, FieldVector, LoadVector, Meaning, Primal, Vector, Write};
