//! Any bytes can be applied as a delta record without leaving the destination, and a delta made
//! from the result reproduces it.

#![no_main]

use dml_cpu::{Isa, Kernels, Stores, delta};
use dml_descriptor::{Code, Op};

libfuzzer_sys::fuzz_target!(|input: (u16, &[u8])| {
    let (words, record) = (usize::from(input.0) % 2048 + 1, input.1);
    let address = |bytes: &mut [u8]| bytes.as_mut_ptr().expose_provenance();
    let (mut record, dst_len) = (record.to_vec(), 8 * words);
    let [mut old, mut new] = [(); 2].map(|()| vec![0_u8; dst_len]);
    let mut remade = vec![0_u8; 10 * words];
    // SAFETY: each operation covers exactly the vectors above, which outlive it.
    unsafe {
        let run = |op| Kernels::best_up_to(Isa::Avx512).run(&op, Stores::Cached);
        let (len, record) = (record.len(), address(&mut record));
        assert_eq!(
            run(Op::DeltaApply { record, len, dst: address(&mut new), dst_len }),
            delta::check(record, len, dst_len)
        );

        let (record, dst) = (address(&mut remade), address(&mut old));
        let made = run(Op::DeltaCreate {
            old: dst,
            new: address(&mut new),
            len: dst_len,
            record,
            capacity: 10 * words,
        });
        assert_eq!(
            run(Op::DeltaApply { record, len: made.delta_len as usize, dst, dst_len }).code,
            Code::Success
        );
    }
    assert_eq!(old, new);
});
