//! A table of values that JavaScript objects own, known by number.
//!
//! Finalizers run only between turns of the event loop, so a synchronous loop that makes owners and
//! drops them would pile these up. A weak reference, though, is cleared by the collection itself.
//! The table checks for cleared ones at the first insertion after each collection.

use crate::js::{Reference, Value};

pub(crate) struct Handles<T> {
    entries: Vec<Option<(Reference, T)>>,
    vacant: Vec<u32>,
    /// Refers to an object that nothing keeps, so it is cleared by the next collection.
    collection_marker: Option<Reference>,
}

impl<T> Default for Handles<T> {
    fn default() -> Self {
        Self { entries: Vec::new(), vacant: Vec::new(), collection_marker: None }
    }
}

impl<T> Handles<T> {
    /// Keeps `value` until it is removed or `owner` is collected.
    pub(crate) fn insert(&mut self, owner: Value, value: T) -> napi::Result<u32> {
        let entry = Some((Reference::new(owner, false)?, value));
        if self.collection_marker.as_ref().and_then(Reference::target).is_none() {
            self.collection_marker = Some(Reference::new(owner.new_object()?, false)?);
            (0..self.entries.len() as u32).for_each(|handle| self.remove_if_collected(handle));
        }
        let handle = self.vacant.pop().unwrap_or_else(|| {
            self.entries.push(None);
            self.entries.len() as u32 - 1
        });
        self.entries[handle as usize] = entry;
        Ok(handle)
    }

    #[inline]
    pub(crate) fn get(&self, handle: u32) -> Option<&T> {
        self.entries.get(handle as usize)?.as_ref().map(|(_, value)| value)
    }

    pub(crate) fn remove(&mut self, handle: u32) {
        self.remove_if(handle, |_| true);
    }

    /// Safe to call late, when the number may already stand for something else.
    pub(crate) fn remove_if_collected(&mut self, handle: u32) {
        self.remove_if(handle, |owner| owner.target().is_none());
    }

    fn remove_if(&mut self, handle: u32, condition: impl FnOnce(&Reference) -> bool) {
        let entry = self.entries.get_mut(handle as usize);
        if entry.and_then(|entry| entry.take_if(|(owner, _)| condition(owner))).is_some() {
            self.vacant.push(handle);
        }
    }
}
