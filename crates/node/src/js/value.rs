//! Where a JavaScript value's bytes really are, whatever its properties claim.

use dml_descriptor::Region;
use napi::bindgen_prelude::Unknown;
use napi::{JsValue, sys};
use std::{ffi::c_void, ptr};

/// A view's bytes. They are good until JavaScript next runs on this thread.
#[derive(Clone, Copy)]
pub(crate) struct Bytes {
    pub(crate) region: Region,
    /// The ArrayBuffer or SharedArrayBuffer behind them.
    pub(crate) buffer: Value,
}

impl Bytes {
    /// Whether they are in shared memory, which nobody can detach or shrink.
    pub(crate) fn are_shared(self) -> bool {
        let mut is_unshared = true;
        // SAFETY: the contract of `Value::new`.
        unsafe { sys::napi_is_arraybuffer(self.buffer.env, self.buffer.raw, &mut is_unshared) };
        !is_unshared
    }
}

/// A value of the native call in progress.
#[derive(Clone, Copy)]
pub(crate) struct Value {
    env: sys::napi_env,
    raw: sys::napi_value,
}

impl From<Unknown<'_>> for Value {
    fn from(value: Unknown) -> Self {
        Self { env: value.value().env, raw: value.raw() }
    }
}

impl Value {
    /// # Safety
    ///
    /// Both handles belong to the native call in progress, and the result does not outlive it.
    /// Every Node-API call below rests on that.
    #[inline(always)]
    pub(crate) const unsafe fn new(env: sys::napi_env, raw: sys::napi_value) -> Self {
        Self { env, raw }
    }

    pub(crate) const fn raw(self) -> sys::napi_value {
        self.raw
    }

    pub(super) const fn raw_env(self) -> sys::napi_env {
        self.env
    }

    /// Its bytes, if it is a typed array, a DataView or an ArrayBuffer. A detached or out-of-bounds one has none. Runs no
    /// JavaScript.
    #[inline(always)]
    pub(crate) fn bytes(self) -> Option<Bytes> {
        let (mut kind, mut len, mut data, mut buffer) = (-1, 0, ptr::null_mut(), ptr::null_mut());
        // SAFETY: the contract of `new`; the rest are pointers to locals.
        let status = unsafe {
            sys::napi_get_typedarray_info(
                self.env,
                self.raw,
                &mut kind,
                &mut len,
                &mut data,
                &mut buffer,
                ptr::null_mut(),
            )
        };
        if status != sys::Status::napi_ok {
            return self.other_bytes();
        }
        if kind != sys::TypedarrayType::uint8_array {
            len *= element_len(kind);
        }
        let region = Region { address: data.expose_provenance(), len };
        Some(Bytes { region, buffer: Self { raw: buffer, ..self } })
    }

    #[inline(never)]
    fn other_bytes(self) -> Option<Bytes> {
        if let Some(region) = self.array_buffer() {
            return Some(Bytes { region, buffer: self });
        }
        let (mut len, mut data, mut raw, mut offset) = (0, ptr::null_mut(), ptr::null_mut(), 0);
        // SAFETY: the contract of `new`; the rest are pointers to locals.
        let status = unsafe {
            sys::napi_get_dataview_info(
                self.env,
                self.raw,
                &mut len,
                &mut data,
                &mut raw,
                &mut offset,
            )
        };
        let buffer = (status == sys::Status::napi_ok).then_some(Self { raw, ..self })?;
        // Not every runtime notices that a view's buffer has shrunk. Shared ones cannot.
        if buffer.array_buffer().is_some_and(|whole| offset.saturating_add(len) > whole.len) {
            len = 0;
        }
        Some(Bytes { region: Region { address: data.expose_provenance(), len }, buffer })
    }

    #[inline(always)]
    fn array_buffer(self) -> Option<Region> {
        let (mut data, mut len) = (ptr::null_mut(), 0);
        // SAFETY: the contract of `new`; the rest are pointers to locals.
        let status =
            unsafe { sys::napi_get_arraybuffer_info(self.env, self.raw, &mut data, &mut len) };
        (status == sys::Status::napi_ok)
            .then_some(Region { address: data.expose_provenance(), len })
    }

    /// Like [`Self::bytes`] for a view of bytes, and quicker for not asking its kind. Any other
    /// typed array comes out too short, never too long.
    #[inline(always)]
    pub(crate) fn byte_array(self) -> Option<Region> {
        use ptr::null_mut as skip;
        let (mut len, mut data) = (0, ptr::null_mut());
        // SAFETY: the contract of `new`; the rest are pointers to locals, or null.
        let status = unsafe {
            sys::napi_get_typedarray_info(
                self.env,
                self.raw,
                skip(),
                &mut len,
                &mut data,
                skip(),
                skip(),
            )
        };
        (status == sys::Status::napi_ok)
            .then_some(Region { address: data.expose_provenance(), len })
    }

    /// Has `action` run on this thread some time after the object is collected, or as the thread ends.
    pub(crate) fn on_collected<F: FnOnce() + 'static>(self, action: F) -> napi::Result<()> {
        unsafe extern "C" fn finalize<F: FnOnce()>(
            _: sys::napi_env,
            action: *mut c_void,
            _: *mut c_void,
        ) {
            // SAFETY: this is the box that the object was given, and it is finalized once.
            (unsafe { Box::from_raw(action.cast::<F>()) })();
        }
        let (action, no_hint, no_reference) =
            (Box::into_raw(Box::new(action)).cast(), ptr::null_mut(), ptr::null_mut());
        // SAFETY: the contract of `new`. A failure leaks the box.
        napi::check_status!(unsafe {
            sys::napi_add_finalizer(
                self.env,
                self.raw,
                action,
                Some(finalize::<F>),
                no_hint,
                no_reference,
            )
        })
    }

    /// Tells the collector that the object keeps `len` bytes alive, for as long as it does.
    pub(crate) fn add_weight(self, len: usize) -> napi::Result<()> {
        let env = self.env;
        // SAFETY: the contract of `new`, and an environment outlasts its objects' finalizers.
        let adjust = move |change| unsafe { sys::napi_adjust_external_memory(env, change, &mut 0) };
        self.on_collected(move || _ = adjust(-(len as i64)))?;
        adjust(len as i64);
        Ok(())
    }

    /// An empty object of the same call.
    pub(crate) fn new_object(self) -> napi::Result<Self> {
        let mut raw = ptr::null_mut();
        // SAFETY: the contract of `new`.
        napi::check_status!(unsafe { sys::napi_create_object(self.env, &mut raw) })?;
        Ok(Self { raw, ..self })
    }

    pub(crate) fn is_object(self) -> bool {
        let mut kind = sys::ValueType::napi_undefined;
        // SAFETY: the contract of `new`.
        unsafe { sys::napi_typeof(self.env, self.raw, &mut kind) };
        kind == sys::ValueType::napi_object
    }

    /// All its elements, if it is an array. See [`Self::elements`].
    pub(crate) fn all_elements(self) -> Option<Vec<Self>> {
        let mut count = 0;
        // SAFETY: the contract of `new`.
        let status = unsafe { sys::napi_get_array_length(self.env, self.raw, &mut count) };
        (status == sys::Status::napi_ok).then(|| self.elements(count))?
    }

    /// Its first `count` elements. This can run getters, so it comes before any address is taken.
    pub(crate) fn elements(self, count: u32) -> Option<Vec<Self>> {
        let element = |index| {
            let mut raw = ptr::null_mut();
            // SAFETY: the contract of `new`.
            let status = unsafe { sys::napi_get_element(self.env, self.raw, index, &mut raw) };
            (status == sys::Status::napi_ok).then_some(Self { raw, ..self })
        };
        (0..count).map(element).collect()
    }
}

/// A kind that we do not know counts as one byte, which can only make a view look too short.
fn element_len(kind: sys::napi_typedarray_type) -> usize {
    use sys::TypedarrayType as Kind;
    const FLOAT16_ARRAY: sys::napi_typedarray_type = 11;
    match kind {
        Kind::int16_array | Kind::uint16_array | FLOAT16_ARRAY => 2,
        Kind::int32_array | Kind::uint32_array | Kind::float32_array => 4,
        Kind::float64_array | Kind::bigint64_array | Kind::biguint64_array => 8,
        _ => 1,
    }
}
