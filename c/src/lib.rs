//! The C interface. `include/isofield.h` says what each function does, and what its pointers must point to.
#![expect(clippy::missing_safety_doc, reason = "the header has the conditions")]

mod handle;

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{NonNull, null_mut};

use isofield::cli::embedded::Mesh;
use isofield::{Error, Result};

use self::handle::{Handle, State};

/// A pointer of the caller's, who waits while another thread uses it.
struct Lent<T>(*const T);

// SAFETY: see above.
unsafe impl<T> Send for Lent<T> {}

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

/// Keeps the message of an error or a panic, and gives the status that the program would end with.
fn attempt<T>(work: impl FnOnce() -> Result<T>) -> std::result::Result<T, c_int> {
    let panicked = |_| Err(Error::Failed("isofield met an internal error; standard error has the details".into()));
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(panicked).map_err(|error| {
        let message = CString::new(error.to_string().replace('\0', " ")).unwrap_or_default();
        _ = LAST_ERROR.try_with(|last| last.replace(message));
        if matches!(error, Error::Input(_)) { 2 } else { 1 }
    })
}

/// # Safety
/// The `sampler` is NULL, or not yet freed.
unsafe fn with<T: Send>(
    sampler: *const Handle,
    work: impl FnOnce(&mut State) -> Result<T> + Send,
) -> std::result::Result<T, c_int> {
    attempt(|| unsafe { sampler.as_ref() }.ok_or_else(|| Error::Input("the sampler is NULL".into()))?.with(work))
}

/// The array of `rows` times `width` entries at `start`, which may be NULL only if it is empty.
fn array<T>(name: &str, Lent(start): Lent<T>, [rows, width]: [usize; 2]) -> Result<NonNull<[T]>> {
    let len = rows.checked_mul(width).filter(|&len| len <= isize::MAX as usize / size_of::<T>());
    let len = len.ok_or_else(|| Error::Input(format!("{name} cannot have {rows} rows of {width} entries")))?;
    let start = if len == 0 { Some(NonNull::dangling()) } else { NonNull::new(start.cast_mut()) };
    let start = start.filter(|start| start.is_aligned());
    Ok(NonNull::slice_from_raw_parts(start.ok_or_else(|| Error::Input(format!("{name} is NULL or not aligned")))?, len))
}

unsafe fn points(xyz: Lent<f64>, count: usize) -> Result<Vec<[f64; 3]>> {
    // SAFETY: the caller gives three numbers for each point.
    Ok(unsafe { array("xyz", xyz, [count, 3])?.as_ref() }.as_chunks().0.to_vec())
}

unsafe fn mesh(xyz: Lent<f64>, vertices: usize, corners: Lent<c_int>, [faces, width]: [usize; 2]) -> Result<Mesh> {
    if width < 3 {
        return Err(Error::Input(format!("a face has at least 3 corners, but the width is {width}")));
    }
    // SAFETY: the caller gives arrays of these sizes.
    let (vertices, corners) = unsafe { (points(xyz, vertices)?, array("corners", corners, [faces, width])?.as_ref()) };
    let face = |(index, row): (usize, &[c_int])| {
        let (own, rest) = row.split_at(row.iter().take_while(|&&corner| corner >= 0).count());
        if rest.iter().any(|&corner| corner != -1) {
            return Err(Error::Input(format!(
                "the face at index {index} has a negative corner: only -1 may end a row"
            )));
        }
        Ok(own.iter().map(|&corner| corner as usize).collect())
    };
    Ok((vertices, corners.chunks(width).enumerate().map(face).collect::<Result<_>>()?))
}

unsafe fn new(options: *const c_char, mesh: impl FnOnce() -> Result<Option<Mesh>>) -> *mut Handle {
    let handle = attempt(|| {
        // SAFETY: the caller gives a string that ends with a zero byte, or NULL.
        let text = (!options.is_null()).then(|| unsafe { CStr::from_ptr(options) }.to_str().ok()).flatten();
        Handle::new(text.ok_or_else(|| Error::Input("the options are NULL or not UTF-8".into()))?, mesh()?.as_ref())
    });
    handle.map_or(null_mut(), |handle| Box::into_raw(Box::new(handle)))
}

// SAFETY: below, each pointer is passed on as the header describes it.

#[unsafe(no_mangle)]
pub unsafe extern "C" fn isofield_new(options: *const c_char) -> *mut Handle {
    unsafe { new(options, || Ok(None)) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn isofield_new_on_mesh(
    options: *const c_char,
    xyz: *const f64,
    vertices: usize,
    corners: *const c_int,
    faces: usize,
    width: usize,
) -> *mut Handle {
    unsafe { new(options, || mesh(Lent(xyz), vertices, Lent(corners), [faces, width]).map(Some)) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn isofield_set_points(sampler: *mut Handle, xyz: *const f64, count: usize) -> c_int {
    let xyz = Lent(xyz);
    unsafe { with(sampler, |state| state.set_points(points(xyz, count)?)) }.err().unwrap_or(0)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn isofield_set_faces(
    sampler: *mut Handle,
    xyz: *const f64,
    vertices: usize,
    corners: *const c_int,
    faces: usize,
    width: usize,
) -> c_int {
    let (xyz, corners) = (Lent(xyz), Lent(corners));
    unsafe { with(sampler, |state| state.set_faces(&mesh(xyz, vertices, corners, [faces, width])?)) }.err().unwrap_or(0)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn isofield_sample(
    sampler: *mut Handle,
    seed: u64,
    first: u64,
    count: usize,
    values: *mut f64,
) -> c_int {
    let values = Lent(values);
    let work = |state: &mut State| {
        state.sample(seed, first, count, unsafe { array("values", values, [count, state.size()?])?.as_mut() })
    };
    unsafe { with(sampler, work) }.err().unwrap_or(0)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn isofield_noise_size(sampler: *mut Handle) -> usize {
    unsafe { with(sampler, |state| Ok(state.sampler().noise_size())) }.unwrap_or(0)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn isofield_apply(
    sampler: *mut Handle,
    normals: *const f64,
    count: usize,
    values: *mut f64,
) -> c_int {
    let (normals, values) = (Lent(normals), Lent(values));
    let work = |state: &mut State| {
        let normals = unsafe { array("normals", normals, [count, state.sampler().noise_size()])?.as_ref() };
        state.apply(normals, unsafe { array("values", values, [count, state.size()?])?.as_mut() })
    };
    unsafe { with(sampler, work) }.err().unwrap_or(0)
}

#[unsafe(no_mangle)]
pub extern "C" fn isofield_last_error() -> *const c_char {
    LAST_ERROR.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn isofield_free(sampler: *mut Handle) {
    if !sampler.is_null() {
        _ = attempt(|| {
            drop(unsafe { Box::from_raw(sampler) });
            Ok(())
        });
    }
}

/// Handles may live on any thread.
const _: fn() = || {
    fn is_shared<T: Send + Sync>() {}
    is_shared::<Handle>();
};
