//! The last resort where a limit on memory is reached that no estimate has foreseen.

use std::alloc::{GlobalAlloc, Layout, System};

const MESSAGE: &[u8] =
    b"error: the limit on memory is reached: raise it, or use a lower level or a smaller input. Any \
samples that are marked done are safe\n";

/// The system's allocator, but a failure ends the program as a refusal does, where it would abort.
pub struct Refusing;

fn granted(pointer: *mut u8) -> *mut u8 {
    if pointer.is_null() {
        // SAFETY: the calls allocate nothing, and read only the message.
        unsafe {
            libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
            libc::_exit(2);
        }
    }
    pointer
}

// SAFETY: each call goes to the system's allocator as it came.
unsafe impl GlobalAlloc for Refusing {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        granted(unsafe { System.realloc(pointer, layout, size) })
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}
