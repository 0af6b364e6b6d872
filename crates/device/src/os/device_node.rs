//! Opening a queue's character device, and submitting to it with `write()`.

use crate::{Access, Device, Mode, Port, Portal, QueueConfig};
use dml_descriptor::Descriptor;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::ffi::CString;
use std::io::{self, ErrorKind, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::{fs, slice};

const KERNEL_RELEASE: &str = "/proc/sys/kernel/osrelease";

/// A dedicated queue allows one open in all, so every platform and worker shares it.
static OPEN_PORTS: Mutex<BTreeMap<PathBuf, Weak<Port>>> = Mutex::new(BTreeMap::new());

/// The way into a queue whose node is under `dev_root`, or why there is none and what to do.
///
/// Opening a dedicated queue shuts every other process out, so that waits until a job needs it.
pub fn access_queue(
    dev_root: &Path,
    device: &Device,
    config: &QueueConfig,
) -> Result<Access, String> {
    let path = find_node(&dev_root.join("dsa"), &config.name);
    let node = fs::canonicalize(&path).map_err(|error| explain(&path, &error))?;
    if config.mode == Mode::Shared {
        return open_port(&node, config).map(Access::Open);
    }
    // Kernels before 5.19 enable a dedicated queue whose device would take our addresses for
    // physical ones. They also report the PASID truly, which later ones do not all do.
    if !device.pasid && fs::read_to_string(KERNEL_RELEASE).is_ok_and(|text| is_before_5_19(&text)) {
        return Err(device.lacks_pasid());
    }
    check_access(&node).map_err(|error| explain(&path, &error))?;
    let config = config.clone();
    Ok(Access::Closed(Box::new(move || open_port(&node, &config))))
}

fn is_before_5_19(release: &str) -> bool {
    let mut numbers = release.split(|c: char| !c.is_ascii_digit()).map(str::parse::<u32>);
    matches!((numbers.next(), numbers.next()), (Some(Ok(major)), Some(Ok(minor))) if (major, minor) < (5, 19))
}

fn check_access(node: &Path) -> io::Result<()> {
    let (node, access) = (CString::new(node.as_os_str().as_bytes())?, libc::R_OK | libc::W_OK);
    // SAFETY: the path is a C string, and the call changes nothing.
    match unsafe { libc::faccessat(libc::AT_FDCWD, node.as_ptr(), access, libc::AT_EACCESS) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// `node` is canonical.
fn open_port(node: &Path, config: &QueueConfig) -> Result<Arc<Port>, String> {
    let mut ports = OPEN_PORTS.lock();
    ports.retain(|_, port| port.strong_count() > 0);
    if let Some(port) = ports.get(node).and_then(Weak::upgrade) {
        return Ok(port);
    }
    // The standard library adds O_CLOEXEC. The driver ignores the other two flags, which make a
    // wrong node harmless: a FIFO cannot block us, and a file is not overwritten.
    let file =
        fs::File::options().read(true).append(true).custom_flags(libc::O_NONBLOCK).open(node);
    let file = file.map_err(|error| explain(node, &error))?;
    let port = Arc::new(Port::new(best_portal(file, config), config));
    ports.insert(node.into(), Arc::downgrade(&port));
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

/// The kernel's write to the portal is weakly ordered, and must not overtake our earlier stores.
fn fence_stores() {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SFENCE is baseline.
    unsafe {
        std::arch::x86_64::_mm_sfence();
    }
    #[cfg(not(target_arch = "x86_64"))]
    std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
}

impl Portal for fs::File {
    unsafe fn submit(&self, descriptors: &[Descriptor]) -> io::Result<usize> {
        // SAFETY: a descriptor is 64 initialised bytes with no padding.
        let bytes =
            unsafe { slice::from_raw_parts(descriptors.as_ptr().cast(), size_of_val(descriptors)) };
        fence_stores();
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
fn kernel_releases_are_compared_by_number() {
    let releases = ["4.18.0-553.el8", "5.4.0", "5.15.0-91-generic\n", "5.19-rc1", "6.1.0", "odd"];
    assert_eq!(releases.map(is_before_5_19), [true, true, true, false, false, false]);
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
