//! The temporary folder of `dml emulate`, as `src-cli/emulate/folder.ts` lays it out: a tree in
//! `sys`, a node for each queue in `dev/dsa`, and a file for each option in `options`.

use std::ffi::{CStr, c_char};
use std::sync::OnceLock;

const VARIABLE: &CStr = c"DML_EMULATE_FOLDER";
const PATH_MAX: usize = libc::PATH_MAX as usize;

unsafe extern "C" {
    static mut environ: *const *const c_char;
}

/// A path that needs no heap.
pub(crate) struct PathBuffer {
    bytes: [u8; PATH_MAX],
    len: usize,
}

impl PathBuffer {
    /// The parts end to end, unless they are too long for a path.
    pub(crate) fn concat(parts: &[&[u8]]) -> Option<Self> {
        let mut path = Self { bytes: [0; PATH_MAX], len: 0 };
        for part in parts {
            let end = path.len + part.len();
            path.bytes[..PATH_MAX - 1].get_mut(path.len..end)?.copy_from_slice(part);
            path.len = end;
        }
        Some(path)
    }

    pub(crate) const fn as_ptr(&self) -> *const c_char {
        self.bytes.as_ptr().cast()
    }
}

/// The folder's real path. Without one the library changes nothing.
pub(crate) fn root() -> Option<&'static [u8]> {
    // A copy, since programs clear and overwrite their environment.
    static ROOT: OnceLock<Option<PathBuffer>> = OnceLock::new();
    // SAFETY: it is only read, and only while the process starts.
    if ROOT.get().is_none() && unsafe { environ }.is_null() {
        // The C library has yet to start, and the answer must not be kept.
        return None;
    }
    // SAFETY: the first call is made before `main`, so nothing is changing the environment.
    let read = || PathBuffer::concat(&[unsafe { text(libc::getenv(VARIABLE.as_ptr())) }]);
    let root = ROOT.get_or_init(read).as_ref()?;
    (root.len > 0).then(|| &root.bytes[..root.len])
}

/// The bytes of a C string, or none for a null pointer.
///
/// # Safety
///
/// `string` is null, or a C string that outlives the result.
pub(crate) unsafe fn text<'a>(string: *const c_char) -> &'a [u8] {
    // SAFETY: the caller's promise.
    if string.is_null() { &[] } else { unsafe { CStr::from_ptr(string) }.to_bytes() }
}
