//! Reading a sysfs tree, wherever it is.

use std::collections::{BTreeMap, BTreeSet};
use std::{fs, io::Read, path::PathBuf};

/// A tree of small text files. Paths are relative to its root and use `/`.
pub trait Sysfs {
    /// A file's text, if it can be read.
    fn read(&self, path: &str) -> Option<String>;

    /// The names in a directory, if it exists.
    fn list(&self, path: &str) -> Option<Vec<String>>;
}

/// A tree on disk: `/sys`, or a copy of one.
pub struct Directory(pub PathBuf);

impl Sysfs for Directory {
    fn read(&self, path: &str) -> Option<String> {
        // An attribute is at most a page, and a page at most this.
        const LONGEST: u64 = 64 << 10;
        let path = self.0.join(path);
        // A copy may hold anything, and opening a FIFO would block.
        fs::metadata(&path).ok().filter(fs::Metadata::is_file)?;
        let mut text = String::new();
        fs::File::open(path).ok()?.take(LONGEST).read_to_string(&mut text).ok()?;
        Some(text)
    }

    fn list(&self, path: &str) -> Option<Vec<String>> {
        let entries = fs::read_dir(self.0.join(path)).ok()?;
        Some(entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok()).collect())
    }
}

/// A tree in memory: each file's path and text.
impl Sysfs for BTreeMap<String, String> {
    fn read(&self, path: &str) -> Option<String> {
        self.get(path).cloned()
    }

    fn list(&self, path: &str) -> Option<Vec<String>> {
        let prefix = format!("{path}/");
        let below = self.range(prefix.clone()..).map_while(|(file, _)| file.strip_prefix(&prefix));
        let names: BTreeSet<_> = below.filter_map(|file| file.split('/').next()).collect();
        (!names.is_empty()).then(|| names.into_iter().map(String::from).collect())
    }
}
