//! A machine's queues, opened, and the choice among them.

use crate::trace::{self, Trace};
use crate::{Device, Inventory, OpenQueue, Port, Queue, QueueConfig};
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// Where a job wants its device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// On this node and no other.
    On(u32),
    /// On this node if possible, or else in its socket.
    Near(u32),
    /// The queue at this position among the machine's, and no other.
    Queue(usize),
}

/// The queues of an inventory.
pub struct Machine {
    /// What was discovered.
    pub inventory: Inventory,
    /// Every queue, in numeric order.
    pub queues: Vec<Arc<Queue>>,
    /// The exchanges with its devices.
    pub trace: Arc<Trace>,
    /// A job takes its own reference, so closing lets it finish and then frees the portals.
    open: Mutex<Option<Arc<[OpenQueue]>>>,
    has_usable_queue: bool,
}

impl Machine {
    /// Asks `open` for a port to each queue that sysfs has no objection to. An error from `open`
    /// becomes the reason why that queue is not usable.
    pub fn open(
        inventory: Inventory,
        mut open: impl FnMut(&Device, &QueueConfig) -> Result<Arc<Port>, String>,
    ) -> Self {
        let (mut queues, mut usable) = (Vec::new(), Vec::new());
        let trace = Arc::default();
        for device in &inventory.devices {
            let (device, crc_verdict) = (Arc::new(device.clone()), Arc::default());
            for config in &device.queues {
                let port = device.objection_to(config).map_or_else(|| open(&device, config), Err);
                let queue = Arc::new(Queue {
                    device: Arc::clone(&device),
                    config: config.clone(),
                    socket: device.node.and_then(|node| inventory.topology.socket_of(node)),
                    objection: port.as_ref().err().cloned(),
                    counters: Default::default(),
                });
                usable.extend(port.map(|port| OpenQueue {
                    index: queues.len(),
                    queue: Arc::clone(&queue),
                    crc_verdict: Arc::clone(&crc_verdict),
                    trace: Arc::clone(&trace),
                    prints: trace::driver_prints(port.is_emulated()),
                    port,
                    refuses_batches: false.into(),
                    turn: 0.into(),
                }));
                queues.push(queue);
            }
        }
        let has_usable_queue = !usable.is_empty();
        Self { inventory, queues, trace, has_usable_queue, open: Mutex::new(Some(usable.into())) }
    }

    /// Whether any queue was usable when it was opened.
    pub const fn has_usable_queue(&self) -> bool {
        self.has_usable_queue
    }

    /// The usable queues, or `None` after [`Self::close`].
    pub fn open_queues(&self) -> Option<Arc<[OpenQueue]>> {
        self.open.lock().clone()
    }

    /// Gives up the portals once the jobs that use them have finished.
    pub fn close(&self) {
        self.open.lock().take();
    }

    /// How far a queue is from `place`: 0 on the node, 1 in its socket, `None` out of reach.
    pub fn distance(&self, OpenQueue { index, queue, .. }: &OpenQueue, place: Place) -> Option<u8> {
        let node = match place {
            Place::On(node) | Place::Near(node) => node,
            Place::Queue(wanted) => return (*index == wanted).then_some(0),
        };
        if queue.device.node.is_none_or(|own| own == node) {
            return Some(0);
        }
        let same_socket =
            queue.socket.is_some() && queue.socket == self.inventory.topology.socket_of(node);
        (matches!(place, Place::Near(_)) && same_socket).then_some(1)
    }

    /// Orders candidates for trying: the nearest first, and equals taking turns to lead.
    pub fn rank(&self, candidates: &mut [&OpenQueue], place: Place) {
        let distance = |open: &&OpenQueue| self.distance(open, place);
        candidates.sort_by_key(distance);
        for equals in candidates.chunk_by_mut(|a, b| distance(a) == distance(b)) {
            // Each group counts its own turns, or callers that alternate between two would skip some.
            let turn = equals[0].turn.fetch_add(1, Relaxed);
            equals.rotate_left(turn % equals.len());
        }
    }
}
