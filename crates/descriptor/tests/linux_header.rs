//! Our offsets and constants against Linux's own `linux/idxd.h`, where that is installed.

use dml_descriptor::{Code, Command, Fault, Flags, Op, OpcodeSet, Outcome, Record, crc, dif};
use std::{fmt::Write, fs, path::Path, process};

const OPCODES: &str = "NOOP BATCH DRAIN MEMMOVE MEMFILL COMPARE COMPVAL CR_DELTA AP_DELTA DUALCAST \
    CRCGEN COPY_CRC DIF_CHECK DIF_INS DIF_STRP DIF_UPDT CFLUSH";
const CODES: &str = "SUCCESS SUCCESS_PRED PAGE_FAULT_NOBOF PAGE_FAULT_IR BATCH_FAIL BATCH_PAGE_FAULT \
    DR_OFFSET_NOINC DR_OFFSET_ERANGE DIF_ERR BAD_OPCODE INVALID_FLAGS NOZERO_RESERVE XFER_ERANGE \
    DESC_CNT_ERANGE DR_ERANGE OVERLAP_BUFFERS DCAST_ERR DESCLIST_ALIGN INT_HANDLE_INVAL CRA_XLAT \
    CRA_ALIGN ADDR_ALIGN PRIV_BAD TRAFFIC_CLASS_CONF PFAULT_RDBA HW_ERR1 HW_ERR_DRB TRANSLATION_FAIL";
const FLAGS: &str = "FENCE BOF CRAV RCR RCI CR CC ADDR1_TCS ADDR2_TCS ADDR3_TCS CR_TCS STORD DRDBK";

/// A C program that prints every claim that the header does not bear out.
#[derive(Default)]
struct Claims(String);

impl Claims {
    fn claim(&mut self, condition: &str) {
        writeln!(self.0, "if (!({condition})) puts(\"{condition}\");").unwrap();
    }

    fn constants(&mut self, prefix: &str, names: &str, mut values: impl Iterator<Item = u32>) {
        for name in names.split(' ') {
            let value = values.next().unwrap();
            self.claim(&format!("{prefix}{name} == {value}"));
        }
    }

    /// Reads our bytes through the header's structure.
    fn fields(&mut self, structure: &str, bytes: &[u8], expected: &str) {
        let list = format!("{bytes:?}").replace('[', "{").replace(']', "}");
        writeln!(
            self.0,
            "{{ union {{ char b[{}]; struct {structure} s; }} u = {{{list}}};",
            bytes.len()
        )
        .unwrap();
        self.claim(&format!("sizeof u.s == {}", bytes.len()));
        for field in expected.split_whitespace() {
            self.claim(&format!("u.s.{}", field.replace('=', " == ")));
        }
        self.0.push_str("}\n");
    }

    fn descriptor(&mut self, op: Op, expected: &str) {
        let command = Command { op, flags: Flags::BLOCK_ON_FAULT, expected: 1 };
        self.fields(
            "dsa_hw_desc",
            &command.encode(64).0,
            &format!("flags=14 completion_addr=64 {expected}"),
        );
    }

    fn record(&mut self, op: Op, outcome: Outcome, fault: Option<Fault>, expected: &str) {
        let mut record = Record::default();
        record.write(&op, &outcome, fault);
        self.fields("dsa_completion_record", &record.0, expected);
    }

    fn refuted(self) -> String {
        let folder = tempfile::tempdir().unwrap();
        let (source, program) = (folder.path().join("claims.c"), folder.path().join("claims"));
        let includes = "#include <stdint.h>\n#include <stdio.h>\n#include <linux/idxd.h>\n";
        fs::write(&source, format!("{includes}int main(void) {{\n{}}}", self.0)).unwrap();
        assert!(
            process::Command::new("cc")
                .arg(source)
                .arg("-o")
                .arg(&program)
                .status()
                .unwrap()
                .success()
        );
        let output = process::Command::new(program).output().unwrap();
        assert!(output.status.success());
        String::from_utf8(output.stdout).unwrap()
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's headers")]
fn the_kernel_header_agrees() {
    if !Path::new("/usr/include/linux/idxd.h").exists() {
        return eprintln!("skipped: linux/idxd.h is not installed");
    }
    let mut claims = Claims::default();
    claims.constants("DSA_OPCODE_", OPCODES, OpcodeSet::CLASSIC.iter().map(|opcode| opcode as u32));
    claims.constants("DSA_COMP_", CODES, Code::ALL.iter().map(|&code| code as u32));
    claims.constants("IDXD_OP_FLAG_", FLAGS, Flags::all().iter().map(|flag| flag.bits()));

    let create = Op::DeltaCreate { old: 1, new: 2, len: 8, record: 4, capacity: 80 };
    let crc = Op::Crc { src: 1, dst: Some(2), len: 3, seed: 4, variant: crc::Variant::default() };
    let config = dif::Config {
        block: dif::BlockSize::from_code(1),
        flags: dif::Flags::SRC_F_DETECT_ALL | dif::Flags::DST_PASS_GUARD,
        source: dif::Tags { reference: 10, application_mask: 11, application: 12 },
        destination: dif::Tags { reference: 20, application_mask: 21, application: 22 },
    };
    let update = Op::Dif { action: dif::Action::Update, src: 1, dst: 2, len: 528, config };
    claims.descriptor(Op::Batch { list: 1, count: 2 }, "opcode=1 desc_list_addr=1 desc_count=2");
    claims.descriptor(Op::Fill { pattern: 1, dst: 2, len: 3 }, "pattern=1 dst_addr=2 xfer_size=3");
    claims.descriptor(
        Op::ComparePattern { src: 5, pattern: 2, len: 3 },
        "src_addr=5 comp_pattern=2 expected_res=1",
    );
    claims.descriptor(create, "src2_addr=2 delta_addr=4 max_delta_size=80 expected_res_mask=1");
    claims.descriptor(
        Op::DeltaApply { record: 1, len: 10, dst: 2, dst_len: 8 },
        "xfer_size=8 delta_rec_size=10",
    );
    claims.descriptor(Op::Dualcast { src: 1, dst: [2, 4], len: 3 }, "dst_addr=2 dest2=4");
    claims.descriptor(crc, "crc_seed=4 seed_addr=0");
    claims.descriptor(
        update,
        "src_upd_flags=2 upd_dest_flags=32 dif_upd_flags=1 src_ref_tag_seed=10 src_app_tag_mask=11 \
         src_app_tag_seed=12 dest_ref_tag_seed=20 dest_app_tag_mask=21 dest_app_tag_seed=22",
    );

    let faulted = Outcome { result: 1, delta_len: 10, ..Outcome::stopped(Code::PageFault, 8) };
    let fault = Some(Fault { address: 4096, write: true });
    claims.record(
        create,
        faulted,
        fault,
        "status=0x83 result=1 bytes_completed=8 fault_addr=4096 delta_rec_size=10",
    );
    claims.record(crc, Outcome { crc: 7, ..Outcome::SUCCESS }, None, "crc_val=7");
    claims.record(
        update,
        Outcome::SUCCESS,
        None,
        "dif_upd_src_ref_tag=11 dif_upd_src_app_tag=12 dif_upd_dest_ref_tag=21 dif_upd_dest_app_tag_mask=21",
    );
    assert_eq!(claims.refuted(), "");
}
