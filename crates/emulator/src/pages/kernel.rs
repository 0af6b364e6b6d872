//! The pages that Linux has mapped for this process, which are all that a device can use.
//!
//! `pagemap` shows whether a page is there, without bringing it in. It does not show protection,
//! which `madvise` tells without a crash. Neither shows a page that is merely write-protected, as
//! after a child process has exited.

use super::Access;
use crate::sync::Mutex;
use dml_descriptor::{Address, Region};
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::{hint, io, mem, process, ptr};

const PAGEMAP: &str = "/proc/self/pagemap";
const PRESENT: u64 = 1 << 63;
/// A file's page, or shared memory.
const SHARED: u64 = 1 << 61;
/// Mapped here alone, so that a write needs no copy.
const EXCLUSIVE: u64 = 1 << 56;
/// Pages to look at in one go.
const CHUNK: usize = 512;

pub(crate) struct PageTables {
    page_len: usize,
    /// The file shows the process that opened it, so a forked child needs its own.
    pagemap: Mutex<Option<(u32, Arc<File>)>>,
}

impl PageTables {
    /// Fails, saying why, unless the kernel tells the truth about two known pages.
    pub(crate) fn open() -> Result<Self, String> {
        // SAFETY: `sysconf` has no preconditions.
        let page_len = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        let tables = Self { page_len, pagemap: Mutex::default() };
        let own = hint::black_box(ptr::from_ref(&tables)).addr() / page_len;
        let mut entry = [[0; 8]];
        tables
            .read_entries(own, &mut entry)
            .map_err(|error| format!("{PAGEMAP} cannot be read ({error})"))?;
        if u64::from_ne_bytes(entry[0]) & PRESENT == 0 {
            return Err(format!("{PAGEMAP} does not show which pages are present"));
        }
        if !tables.populate(own..own + 1, true) || tables.populate(0..1, true) {
            return Err("the kernel lacks MADV_POPULATE_WRITE, which came in Linux 5.14".into());
        }
        Ok(tables)
    }

    /// The first page of the region that the access cannot use. One that blocks brings in the
    /// pages before that.
    pub(crate) fn first_missing(&self, region: Region, access: Access) -> Option<Region> {
        if region.len == 0 {
            return None;
        }
        let last = region.address.saturating_add(region.len - 1);
        let mut pages = region.address / self.page_len..last / self.page_len + 1;
        while !pages.is_empty() {
            let chunk = take(&mut pages, CHUNK, access.backward);
            let present =
                if access.blocks { chunk.len() } else { self.count_present(&chunk, access) };
            let usable = self.count_permitted(&chunk, present, access);
            if usable < chunk.len() {
                let page =
                    if access.backward { chunk.end - 1 - usable } else { chunk.start + usable };
                return Some(Region { address: page * self.page_len, len: self.page_len });
            }
        }
        None
    }

    /// How many leading pages are mapped for the access.
    fn count_present(&self, pages: &Range<usize>, access: Access) -> usize {
        let entries = &mut [[0; 8]; CHUNK][..pages.len()];
        if self.read_entries(pages.start, entries).is_err() {
            // With no file to be had, pages are brought in as for an access that blocks.
            return pages.len();
        }
        if access.backward {
            entries.reverse();
        }
        let is_mapped = |entry: &u64| {
            entry & PRESENT != 0 && (!access.write || entry & (EXCLUSIVE | SHARED) != 0)
        };
        entries.iter().map(|&entry| u64::from_ne_bytes(entry)).take_while(is_mapped).count()
    }

    /// How many of the `count` leading pages allow the access.
    fn count_permitted(&self, pages: &Range<usize>, count: usize, access: Access) -> usize {
        let allow =
            |count| self.populate(take(&mut pages.clone(), count, access.backward), access.write);
        if count == 0 || allow(count) {
            return count;
        }
        let (mut good, mut bad) = (0, count);
        while bad - good > 1 {
            let middle = good.midpoint(bad);
            *if allow(middle) { &mut good } else { &mut bad } = middle;
        }
        good
    }

    /// Has the kernel map the pages, and says whether it would.
    fn populate(&self, pages: Range<usize>, write: bool) -> bool {
        let advice = if write { libc::MADV_POPULATE_WRITE } else { libc::MADV_POPULATE_READ };
        let start: Address = pages.start * self.page_len;
        loop {
            // SAFETY: this advice changes no byte and no mapping, and fails for a bad address.
            if unsafe {
                libc::madvise(
                    ptr::without_provenance_mut(start),
                    pages.len() * self.page_len,
                    advice,
                )
            } == 0
            {
                return true;
            }
            if io::Error::last_os_error().kind() != io::ErrorKind::Interrupted {
                return false;
            }
        }
    }

    /// Entries past the end of the address space are left as they were.
    fn read_entries(&self, first_page: usize, entries: &mut [[u8; 8]]) -> io::Result<()> {
        let read = self.pagemap()?.read_at(entries.as_flattened_mut(), 8 * first_page as u64);
        if read.is_err() {
            // The program has closed it, and its number may be another file's by now.
            mem::forget(self.pagemap.lock().take());
        }
        read.map(drop)
    }

    fn pagemap(&self) -> io::Result<Arc<File>> {
        let (process, mut open) = (process::id(), self.pagemap.lock());
        if let Some((_, file)) = open.as_ref().filter(|(opener, _)| *opener == process) {
            return Ok(Arc::clone(file));
        }
        let file = Arc::new(File::open(PAGEMAP)?);
        // A child may have closed its parent's files and used their numbers again.
        mem::forget(open.replace((process, Arc::clone(&file))));
        Ok(file)
    }
}

/// Splits off up to `count` leading pages, which are the highest if `backward`.
fn take(pages: &mut Range<usize>, count: usize, backward: bool) -> Range<usize> {
    let count = count.min(pages.len());
    if backward {
        pages.end -= count;
        pages.end..pages.end + count
    } else {
        pages.start += count;
        pages.start - count..pages.start
    }
}
