//! NUMA nodes and the sockets that they belong to.

use crate::{Sysfs, parse};

const NODES: &str = "devices/system/node";

/// A NUMA node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    /// Its number. Numbers can have gaps.
    pub id: u32,
    /// Its socket, if that can be told.
    pub socket: Option<u32>,
    /// Its CPUs; none for a node that is only memory.
    pub cpus: Vec<u32>,
}

/// A machine's nodes, in numeric order. A kernel without NUMA support shows none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Topology(pub Vec<Node>);

impl Topology {
    /// Reads the nodes of a tree.
    pub fn discover(sysfs: &dyn Sysfs) -> Self {
        let names = sysfs.list(NODES).unwrap_or_default();
        let mut ids: Vec<u32> =
            names.iter().filter_map(|name| parse::numbered(name, "node")).collect();
        ids.sort_unstable();
        let placed: Vec<Node> = ids.into_iter().map(|id| read_node(sysfs, id)).collect();
        let place = |node: &Node| Node {
            socket: node.socket.or_else(|| socket_of_nearest(sysfs, node.id, &placed)),
            ..node.clone()
        };
        Self(placed.iter().map(place).collect())
    }

    /// The socket of the node with this number.
    pub(crate) fn socket_of(&self, id: u32) -> Option<u32> {
        self.0.iter().find(|node| node.id == id)?.socket
    }

    /// The number of the node that has this CPU.
    pub fn node_of_cpu(&self, cpu: u32) -> Option<u32> {
        self.0.iter().find(|node| node.cpus.binary_search(&cpu).is_ok()).map(|node| node.id)
    }
}

fn read_node(sysfs: &dyn Sysfs, id: u32) -> Node {
    let cpus = sysfs.read(&format!("{NODES}/node{id}/cpulist"));
    let cpus = cpus.and_then(|text| parse::number_list(&text)).unwrap_or_default();
    // An offline CPU has no topology, so the first one may not do.
    let socket = cpus.iter().find_map(|cpu| {
        sysfs
            .read(&format!("devices/system/cpu/cpu{cpu}/topology/physical_package_id"))?
            .trim()
            .parse()
            .ok()
    });
    Node { id, socket, cpus }
}

/// A node without CPUs names no socket, so it takes that of the closest node which does.
fn socket_of_nearest(sysfs: &dyn Sysfs, id: u32, nodes: &[Node]) -> Option<u32> {
    let distances = sysfs.read(&format!("{NODES}/node{id}/distance"))?;
    let known = distances.split_whitespace().zip(nodes);
    let known =
        known.filter_map(|(distance, node)| Some((distance.parse::<u32>().ok()?, node.socket?)));
    known.min().map(|(_, socket)| socket)
}
