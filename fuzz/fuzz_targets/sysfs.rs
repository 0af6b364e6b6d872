//! Discovery survives any text in any attribute, and the emulator can be built from what it finds.

#![no_main]

use dml_cpu::{Isa, Kernels};
use dml_device::Inventory;
use dml_emulator::{Emulator, Options};
use std::collections::BTreeMap;

const DEVICE: &str =
    "state version numa_node pasid_enabled gen_cap op_cap max_transfer_size max_batch_size";
const QUEUE: &str = "state type mode size threshold group_id block_on_fault max_transfer_size op_config ats_disable";
const FOLDERS: [(&str, &str); 9] = [
    ("bus/dsa/devices/dsa0", DEVICE),
    ("bus/dsa/devices/iax1", DEVICE),
    ("bus/dsa/devices/wq0.0", QUEUE),
    ("bus/dsa/devices/wq1.7", QUEUE),
    ("bus/dsa/devices/engine0.0", "group_id"),
    ("bus/dsa/devices/group0.0", "traffic_class_b"),
    ("devices/system/node/node0", "cpulist distance"),
    ("devices/system/node/node2", "cpulist distance"),
    ("devices/system/cpu/cpu0/topology", "physical_package_id"),
];

libfuzzer_sys::fuzz_target!(|input: Vec<(u8, u8, &str)>| {
    let files =
        input.into_iter().map(|(folder, name, text)| match FOLDERS.get(usize::from(folder) % 10) {
            Some((folder, names)) => (
                format!("{folder}/{}", names.split(' ').cycle().nth(name.into()).unwrap()),
                text.into(),
            ),
            None => (format!("bus/dsa/devices/{text}/state"), "enabled".into()),
        });
    let inventory = Inventory::discover(&files.collect::<BTreeMap<String, String>>());
    let machine = Emulator::new(&inventory, Options::default(), Kernels::best_up_to(Isa::Portable))
        .unwrap()
        .machine();
    assert_eq!(
        machine.queues.len(),
        inventory.devices.iter().map(|device| device.queues.len()).sum()
    );
    for queue in &machine.queues {
        assert!(queue.config.max_transfer > 0 && queue.config.max_batch > 0);
        assert!(!queue.objection.as_ref().is_some_and(|reason| reason.contains(char::is_control)));
    }
});
