//! Stands in for `link.rs` in a build without MPI. Neither type has a value, so no method can be reached.

use std::time::Duration;

use crate::{Error, Result};

pub(super) enum Runtime {}

impl Runtime {
    pub fn start() -> Result<Self> {
        Err(Error::Input(
            "this build has no MPI, and was started as one of several tasks, which would all do the same work; \
             start one task, or rebuild with the default features"
                .into(),
        ))
    }

    pub fn world(&self) -> Link {
        match *self {}
    }

    pub fn meet(&self, _patience: Duration) -> bool {
        match *self {}
    }

    pub fn claim_report(&self, _delay: Duration) -> bool {
        match *self {}
    }

    pub fn abort(&self, _status: u8) -> ! {
        match *self {}
    }
}

pub(super) enum Link {}

impl Link {
    pub fn rank(&self) -> usize {
        match *self {}
    }

    pub fn size(&self) -> usize {
        match *self {}
    }

    pub fn split(&self, _colour: usize) -> Self {
        match *self {}
    }

    pub fn node(&self) -> Self {
        match *self {}
    }

    pub fn barrier(&self) {
        match *self {}
    }

    pub fn max(&self, _values: &mut [f64]) {
        match *self {}
    }

    pub fn sum_integers(&self, _values: &mut [i64]) {
        match *self {}
    }

    pub fn sum_to_first(&self, _values: &mut [f64]) {
        match *self {}
    }

    pub fn broadcast(&self, _root: usize, _bytes: &mut [u8]) {
        match *self {}
    }

    pub fn all_gather(&self, _bytes: &[u8]) -> (Vec<u8>, Vec<usize>) {
        match *self {}
    }

    pub fn exchange<T, R>(&self, _: &[(usize, &[T])], _: &mut [(usize, &mut [T])], _: impl FnOnce() -> R) -> R {
        match *self {}
    }
}
