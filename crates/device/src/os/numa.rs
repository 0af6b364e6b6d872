//! Where memory lives, on Linux. Containers often refuse these calls, which with one node is no loss.

use crate::parse;
use dml_descriptor::{Address, Region};
use libc::{c_int, c_long, c_void};
use std::sync::LazyLock;
use std::{fs, io, ptr};

const MPOL_DEFAULT: c_long = 0;
const MPOL_BIND: c_long = 2;
const MOST_NODES: usize = 1024;

/// The node that holds all of the process's memory, if there is only one that can.
static ONLY_NODE: LazyLock<Option<u32>> = LazyLock::new(|| match allowed_nodes().as_deref() {
    Some(&[node]) => Some(node),
    Some(_) => None,
    None => (!fs::exists("/sys/devices/system/node/node1").unwrap_or(true)).then_some(0),
});

/// The kernel's form for a set of CPUs or nodes.
pub(super) fn bit_mask(members: &[u32]) -> Vec<u64> {
    let mut mask = vec![0; members.iter().max().map_or(1, |&highest| highest as usize / 64 + 1)];
    for &member in members {
        mask[member as usize / 64] |= 1 << (member % 64);
    }
    mask
}

pub(super) fn members(mask: &[u64]) -> Vec<u32> {
    (0..64 * mask.len() as u32)
        .filter(|bit| mask[*bit as usize / 64] >> (bit % 64) & 1 == 1)
        .collect()
}

pub(super) fn checked(result: c_long) -> io::Result<()> {
    if result >= 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

fn page_len() -> usize {
    // SAFETY: asking for a constant has no preconditions.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// The pages that lie wholly inside a region, as a start and a length.
fn whole_pages(region: Region) -> (*mut c_void, usize) {
    let start = region.address.next_multiple_of(page_len());
    let end = (region.address + region.len) / page_len() * page_len();
    (ptr::without_provenance_mut(start), end.saturating_sub(start))
}

/// The nodes with memory that the process's cpuset allows.
fn allowed_nodes() -> Option<Vec<u32>> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    parse::number_list(
        status.lines().find_map(|line| line.strip_prefix("Mems_allowed_list:"))?.trim(),
    )
}

/// The nodes to which the process was bound as a whole, as by `numactl --membind`.
fn bound_nodes() -> Option<Vec<u32>> {
    const MODE_FLAGS: c_int = 0xe000;
    let (mut mode, mut mask): (c_int, _) = (0, [0_u64; MOST_NODES / 64]);
    // SAFETY: the kernel writes the mode, and no more bits than it is told of.
    checked(unsafe {
        libc::syscall(
            libc::SYS_get_mempolicy,
            &raw mut mode,
            mask.as_mut_ptr(),
            MOST_NODES,
            0_usize,
            0_usize,
        )
    })
    .ok()?;
    (c_long::from(mode & !MODE_FLAGS) == MPOL_BIND).then(|| members(&mask))
}

fn set_policy(region: Region, mode: c_long, nodes: &[u32], flags: c_long) -> io::Result<()> {
    let ((start, len), mask) = (whole_pages(region), bit_mask(nodes));
    // The kernel takes one bit fewer than it is told.
    let bits = 64 * mask.len() + 1;
    // SAFETY: a memory policy changes where pages live, never what they hold.
    checked(unsafe { libc::syscall(libc::SYS_mbind, start, len, mode, mask.as_ptr(), bits, flags) })
}

/// Places a region's whole pages on a node, moving those that are already elsewhere. An error says
/// what to do.
pub fn bind_memory(region: Region, node: u32) -> io::Result<()> {
    const MPOL_MF_MOVE: c_long = 2;
    let check_among = |nodes: Option<Vec<u32>>| match nodes {
        Some(nodes) if !nodes.contains(&node) => Err(io::Error::other(format!(
            "it has no memory that this process may use; choose one of the nodes {nodes:?}"
        ))),
        _ => Ok(()),
    };
    check_among(bound_nodes())?;
    set_policy(region, MPOL_BIND, &[node], MPOL_MF_MOVE).or_else(|error| {
        check_among(allowed_nodes())?;
        match error.raw_os_error() {
            Some(libc::EPERM | libc::ENOSYS) if *ONLY_NODE == Some(node) => Ok(()),
            _ => Err(io::Error::other(format!(
                "{error}; in a container, allow mbind with --cap-add SYS_NICE, or leave numaId out and \
                 first write the memory on a thread that pinThread keeps there"
            ))),
        }
    })
}

/// Undoes [`bind_memory`], if the region is still mapped.
pub fn unbind_memory(region: Region) {
    _ = set_policy(region, MPOL_DEFAULT, &[], 0);
}

/// The node of the page at an address; `None` if there is no page yet, or no way to ask.
pub fn node_at(address: Address) -> Option<u32> {
    const NODE_OF_ADDRESS: c_long = 3;
    let page: *mut c_void = ptr::without_provenance_mut(address - address % page_len());
    let (mut node, mut is_present, none): (c_int, u8, _) = (-1, 0, 0_usize);
    // SAFETY: each call only asks about one page, and writes one answer to a local.
    unsafe {
        if libc::syscall(
            libc::SYS_move_pages,
            none,
            1_usize,
            &raw const page,
            none,
            &raw mut node,
            none,
        ) == 0
        {
            return node.try_into().ok();
        }
        // Asking the policy would bring the page in.
        if libc::mincore(page, 1, &raw mut is_present) != 0 || is_present & 1 == 0 {
            return None;
        }
        libc::syscall(libc::SYS_get_mempolicy, &raw mut node, none, none, page, NODE_OF_ADDRESS);
    }
    node.try_into().ok().or(*ONLY_NODE)
}

/// Asks for transparent huge pages. It is only advice, so a refusal is no error.
pub fn advise_huge_pages(region: Region) {
    let (start, len) = whole_pages(region);
    // SAFETY: this advice does not change what the pages hold.
    unsafe { libc::madvise(start, len, libc::MADV_HUGEPAGE) };
}
