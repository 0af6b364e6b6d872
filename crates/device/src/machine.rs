//! A machine's queues, opened, and the choice among them.

use crate::trace::Trace;
use crate::{Device, Health, Inventory, OpenQueue, Port, Queue, QueueConfig};
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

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
    pub inventory: Arc<Inventory>,
    /// Every queue, in numeric order.
    pub queues: Vec<Arc<Queue>>,
    /// The exchanges with its devices.
    pub trace: Arc<Trace>,
    /// A job takes its own reference, so closing lets it finish and then frees the portals.
    open: Mutex<Option<Arc<[OpenQueue]>>>,
    has_own_queue: bool,
}

/// The way into a queue.
pub enum Access {
    /// It is ours to use.
    Open(Arc<Port>),
    /// It may belong to another program, and this opens it or says why it cannot.
    Closed(Box<dyn Fn() -> Result<Arc<Port>, String> + Send + Sync>),
}

impl Machine {
    /// Asks `open` for a port to each queue that sysfs has no objection to. An error from `open`
    /// becomes the reason why that queue is not usable.
    pub fn open(
        inventory: Inventory,
        mut open: impl FnMut(&Device, &QueueConfig) -> Result<Arc<Port>, String>,
    ) -> Self {
        Self::open_named(inventory, None, |device, config| open(device, config).map(Access::Open))
    }

    /// Like [`Self::open`], for only the queues that have one of these names or labels, if given.
    pub fn open_named(
        inventory: Inventory,
        names: Option<&[String]>,
        mut open: impl FnMut(&Device, &QueueConfig) -> Result<Access, String>,
    ) -> Self {
        let (mut queues, mut usable, trace) = (Vec::new(), Vec::new(), Arc::default());
        for device in &inventory.devices {
            let (device, (crc_verdicts, load, errors)) =
                (Arc::new(device.clone()), Default::default());
            for config in &device.queues {
                let objection = device.objection_to(config).or_else(|| left_out(config, names?));
                let access = objection.map_or_else(|| open(&device, config), Err);
                let queue = Arc::new(Queue {
                    device: Arc::clone(&device),
                    config: config.clone(),
                    socket: device.node.and_then(|node| inventory.topology.socket_of(node)),
                    objection: access.as_ref().err().cloned(),
                    is_ours: access
                        .as_ref()
                        .is_ok_and(|access| names.is_some() || matches!(access, Access::Open(_))),
                    counters: Default::default(),
                    activity: Default::default(),
                    health: Health::new(Arc::clone(&errors)),
                    load: Arc::clone(&load),
                });
                usable.extend(access.map(|access| OpenQueue {
                    index: queues.len(),
                    queue: Arc::clone(&queue),
                    extra_flights: 0.into(),
                    crc_verdicts: Arc::clone(&crc_verdicts),
                    trace: Arc::clone(&trace),
                    access,
                    late_port: Default::default(),
                    rechecks: Default::default(),
                    refuses_batches: false.into(),
                    turn: 0.into(),
                }));
                queues.push(queue);
            }
        }
        let has_own_queue = queues.iter().any(|queue| queue.is_ours);
        let inventory = Arc::new(inventory);
        Self { inventory, queues, trace, has_own_queue, open: Mutex::new(Some(usable.into())) }
    }

    /// Another handle on the same queues. Their portals are given up once all are closed.
    #[must_use]
    pub fn share(&self) -> Self {
        Self {
            inventory: Arc::clone(&self.inventory),
            queues: self.queues.clone(),
            trace: Arc::clone(&self.trace),
            open: Mutex::new(self.open_queues()),
            has_own_queue: self.has_own_queue,
        }
    }

    /// Whether any queue [is ours](Queue::is_ours).
    pub const fn has_own_queue(&self) -> bool {
        self.has_own_queue
    }

    /// The usable queues, or `None` after [`Self::close`].
    pub fn open_queues(&self) -> Option<Arc<[OpenQueue]>> {
        self.open.lock().clone()
    }

    /// Gives up the portals once the jobs that use them have finished.
    pub fn close(&self) {
        self.open.lock().take();
    }

    /// Has the queues of the device with this name start afresh, as it has been mended.
    pub fn forget_failures(&self, device: &str) {
        let queues = self.open_queues().unwrap_or_default();
        queues
            .iter()
            .filter(|open| open.queue.device.name == device)
            .for_each(OpenQueue::forget_failures);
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

    /// Orders candidates for trying with `len` bytes of work: the nearest first, then those that
    /// take it in few descriptors, then those that are not behind at `now`, if that is given.
    /// Equals take turns to lead.
    pub fn rank(
        &self,
        candidates: &mut [&OpenQueue],
        place: Place,
        len: usize,
        now: Option<Instant>,
    ) {
        if candidates.len() < 2 {
            return;
        }
        let key = |open: &OpenQueue| {
            (self.distance(open, place), open.split_penalty(len), now.map(|now| open.lag(now)))
        };
        let mut keyed = Vec::from_iter(candidates.iter().map(|&open| (key(open), open)));
        keyed.sort_by_key(|&(key, _)| key);
        for equals in keyed.chunk_by_mut(|a, b| a.0 == b.0) {
            // Each group counts its own turns, or callers that alternate between two would skip some.
            let turn = equals[0].1.turn.fetch_add(1, Relaxed);
            equals.rotate_left(turn % equals.len());
        }
        candidates.iter_mut().zip(keyed).for_each(|(candidate, (_, open))| *candidate = open);
    }
}

fn left_out(config: &QueueConfig, names: &[String]) -> Option<String> {
    let QueueConfig { name, label, .. } = config;
    (!names.iter().any(|given| given == name || given == label)).then(|| {
        format!(
            "it is not among the queues to use, {names:?}; add {name} to `queues` or DML_QUEUES"
        )
    })
}
