//! Turns SIGUSR1, SIGTERM and Ctrl-C into a request to stop.

use std::sync::atomic::{AtomicBool, Ordering};

static REQUESTED: AtomicBool = AtomicBool::new(false);

pub(super) fn stop_requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

/// A second Ctrl-C ends the process at once, which the ensemble file survives.
pub(super) fn catch_stop_requests() {
    extern "C" fn request(_: libc::c_int) {
        REQUESTED.store(true, Ordering::Relaxed);
    }
    for (signal, flags) in [(libc::SIGUSR1, 0), (libc::SIGTERM, 0), (libc::SIGINT, libc::SA_RESETHAND)] {
        install(signal, request as extern "C" fn(libc::c_int) as libc::sighandler_t, flags);
    }
}

/// Makes a write past `ulimit -f` an error like a full disk, where it would end the process without a word.
pub(super) fn survive_file_size_limit() {
    install(libc::SIGXFSZ, libc::SIG_IGN, 0);
}

fn install(signal: libc::c_int, handler: libc::sighandler_t, flags: libc::c_int) {
    // SAFETY: zeros are a valid `sigaction` with an empty mask, and the one handler only stores to an atomic.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handler;
        action.sa_flags = libc::SA_RESTART | flags;
        libc::sigaction(signal, &action, std::ptr::null_mut());
    }
}
