//! Opening a queue's character device, and submitting to it with `write()`.

use crate::{Port, Portal, QueueConfig};
use dml_descriptor::Descriptor;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::{fs, slice};

/// A dedicated queue allows one open in all, so every platform and worker shares it.
static OPEN_PORTS: Mutex<BTreeMap<PathBuf, Weak<Port>>> = Mutex::new(BTreeMap::new());

/// The port of a queue whose node is under `dev_root`, or why there is none and what to do.
pub fn open_port(dev_root: &Path, config: &QueueConfig) -> Result<Arc<Port>, String> {
    let path = find_node(&dev_root.join("dsa"), &config.name);
    let explain = |error| explain(&path, &error);
    let key = fs::canonicalize(&path).map_err(explain)?;
    let mut ports = OPEN_PORTS.lock();
    ports.retain(|_, port| port.strong_count() > 0);
    if let Some(port) = ports.get(&key).and_then(Weak::upgrade) {
        return Ok(port);
    }
    // The standard library adds O_CLOEXEC. The driver ignores the other two flags, which make a
    // wrong node harmless: a FIFO cannot block us, and a file is not overwritten.
    let file =
        fs::File::options().read(true).append(true).custom_flags(libc::O_NONBLOCK).open(&key);
    let port = Arc::new(Port::new(best_portal(file.map_err(explain)?, config), config));
    ports.insert(key, Arc::downgrade(&port));
    Ok(port)
}

/// `wqN.M`, or else `wqN.M-<anything>`, which accel-config accepts too.
fn find_node(folder: &Path, name: &str) -> PathBuf {
    let (plain, prefix) = (folder.join(name), format!("{name}-"));
    if plain.exists() {
        return plain;
    }
    let mut entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries
        .find(|entry| entry.file_name().to_string_lossy().starts_with(&prefix))
        .map_or(plain, |entry| entry.path())
}

fn explain(path: &Path, error: &io::Error) -> String {
    match error.kind() {
        ErrorKind::NotFound => format!("it has no device node at {path:?}; in a container, pass it in with --device"),
        ErrorKind::PermissionDenied => {
            format!("there is no permission to open {path:?}; give this user read and write access with a udev rule")
        }
        ErrorKind::ResourceBusy => {
            "it is dedicated and in use by another process; stop that process or make the queue shared".into()
        }
        _ => format!("{path:?} did not open: {error}; look for idxd messages in the kernel log"),
    }
}

/// Current kernels refuse the mapping without CAP_SYS_RAWIO, so `write()` is the usual case.
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
fn best_portal(file: fs::File, config: &QueueConfig) -> Box<dyn Portal> {
    #[cfg(target_arch = "x86_64")]
    if let Some(portal) = super::MappedPortal::map(&file, config.mode) {
        // The mapping keeps the queue open.
        return Box::new(portal);
    }
    Box::new(file)
}

impl Portal for fs::File {
    unsafe fn submit(&self, descriptors: &[Descriptor]) -> io::Result<usize> {
        // SAFETY: a descriptor is 64 initialised bytes with no padding.
        let bytes =
            unsafe { slice::from_raw_parts(descriptors.as_ptr().cast(), size_of_val(descriptors)) };
        let mut file = self;
        match file.write(bytes) {
            Ok(written) => Ok(written / size_of::<Descriptor>()),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                Ok(0)
            }
            Err(error) => Err(error),
        }
    }
}

#[test]
fn each_failure_to_open_has_its_own_remedy() {
    let remedies = [
        (libc::ENOENT, "--device"),
        (libc::EACCES, "udev"),
        (libc::EBUSY, "in use"),
        (libc::EIO, "log"),
    ];
    for (errno, remedy) in remedies {
        let reason = explain(Path::new("/dev/dsa/wq0.0"), &io::Error::from_raw_os_error(errno));
        assert!(reason.contains(remedy), "{reason}");
    }
}
