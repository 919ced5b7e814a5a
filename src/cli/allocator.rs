//! The program's allocator: huge pages for large arrays, and the last resort where a limit on memory is reached that no
//! estimate has foreseen.

use std::alloc::{GlobalAlloc, Layout, System};

const MESSAGE: &[u8] =
    b"error: the limit on memory is reached: raise it, or use a lower level or a smaller input. Any \
samples that are marked done are safe\n";

/// The system's allocator, but a failure ends the program as a refusal does, where it would abort.
pub struct Refusing;

/// From this size on an array gets huge pages, whose first touch costs a fraction of that of small ones.
const HUGE_FROM: usize = 4 << 20;
const PAGE: usize = 4096;

fn granted(pointer: *mut u8, size: usize) -> *mut u8 {
    if pointer.is_null() {
        // SAFETY: the calls allocate nothing, and read only the message.
        unsafe {
            libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
            libc::_exit(2);
        }
    }
    #[cfg(target_os = "linux")]
    if size >= HUGE_FROM {
        // SAFETY: the advice changes no content, and its pages are those of the array.
        unsafe {
            libc::madvise(
                pointer.map_addr(|address| address / PAGE * PAGE).cast(),
                size + pointer.addr() % PAGE,
                libc::MADV_HUGEPAGE,
            )
        };
    }
    pointer
}

// SAFETY: each call goes to the system's allocator as it came.
unsafe impl GlobalAlloc for Refusing {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        granted(unsafe { System.realloc(pointer, layout, size) }, size)
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}
