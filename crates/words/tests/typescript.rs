//! Generates TypeScript's copies of the constants, and holds the committed files to them.
//! `npm run generate` writes them anew.

use dml_descriptor::{Code, Field, Member, Opcode, OpcodeSet, Outcome, dif};
use dml_job::{Flags, Path, Reason, Status, Tuning, WaitMode};
use std::fs;

const HEADER: &str = "// Generated from the Rust crates by `npm run generate`. Do not edit.\n";

fn doc_comment(doc: &str, indent: &str) -> String {
    if doc.is_empty() { String::new() } else { format!("{indent}/**{doc} */\n") }
}

fn pascal_case(name: &str) -> String {
    name.split('_').map(|word| word[..1].to_owned() + &word[1..].to_lowercase()).collect()
}

fn object(name: &str, doc: &str, members: &[Member], entry: fn(&Member) -> String) -> String {
    let lines =
        members.iter().map(|each| doc_comment(each.doc, "  ") + "  " + &entry(each) + ",\n");
    let body: String = lines.collect();
    format!("\n/** {doc} */\nexport const {name} = Object.freeze({{\n{body}}});\n")
}

/// An object of cases, and a type of the same name.
fn cases(name: &str, doc: &str, members: &[Member]) -> String {
    let object = object(name, doc, members, |case| format!("{}: {}", case.name, case.value));
    format!(
        "{object}/** A member of `{name}`. */\nexport type {name} = (typeof {name})[keyof typeof {name}];\n"
    )
}

fn flags(name: &str, doc: &str, members: &[Member]) -> String {
    object(name, doc, members, |flag| format!("{}: {:#x}", pascal_case(flag.name), flag.value))
}

/// Bits that have other names in Rust.
fn renamed(name: &str, doc: &str, bits: &[(&'static str, u8)]) -> String {
    let member = |&(name, bit): &(_, u8)| Member { name, value: bit.into(), doc: "" };
    flags(name, doc, &Vec::from_iter(bits.iter().map(member)))
}

fn constants() -> String {
    let is_for_jobs = |case: &Member| OpcodeSet::JOBS.iter().any(|job| job as u32 == case.value);
    let operations = Vec::from_iter(Opcode::MEMBERS.iter().copied().filter(is_for_jobs));
    [
        cases("Path", "Where a job may run.", Path::MEMBERS),
        cases(
            "WaitMode",
            "How to wait. With none given, a wait spins briefly and then sleeps.",
            WaitMode::MEMBERS,
        ),
        cases("Operation", "What a job does.", &operations),
        flags("Flag", "The bits of `job.flags`.", Flags::MEMBERS),
        renamed(
            "ExpectedResult",
            "The bits of `job.expectedResult`, for DeltaCreate only. A comparison takes 0 or 1.",
            &[
                ("EXPECT_EQUAL", 1 << Outcome::SUCCESS.result),
                ("EXPECT_NOT_EQUAL", 1 << Outcome::DIFFERENT),
                ("EXPECT_OVERFLOW", 1 << Outcome::OVERFLOW),
            ],
        ),
        flags("DifFlag", "The bits of `difConfig.flags`.", dif::Flags::MEMBERS),
        renamed(
            "DifResult",
            "The bits of `job.result` after a `DifCheckError`.",
            &[
                ("GUARD_MISMATCH", dif::Mismatch::GUARD.bits()),
                ("APPLICATION_TAG_MISMATCH", dif::Mismatch::APPLICATION_TAG.bits()),
                ("REFERENCE_TAG_MISMATCH", dif::Mismatch::REFERENCE_TAG.bits()),
                ("ALL_BITS_SET_DETECT_ERROR", dif::Mismatch::ALL_ONES.bits()),
            ],
        ),
        cases(
            "Status",
            "How a job ended, or why it was refused. The numbers are Intel DML's.",
            Status::MEMBERS,
        ),
        cases(
            "DeviceStatus",
            "The status that a device writes in a completion record.",
            Code::MEMBERS,
        ),
    ]
    .concat()
}

fn numbers(members: &[Member]) -> String {
    let line = |Member { name, value, doc }: &Member| {
        format!("{}export const {name} = {value};\n", doc_comment(doc, ""))
    };
    format!("\n{}", String::from_iter(members.iter().map(line)))
}

fn words() -> String {
    let declined = format!("export const DECLINED = {};\n", dml_words::DECLINED);
    numbers(dml_words::OFFSETS) + &numbers(dml_words::VALUES) + &declined
}

fn reasons() -> String {
    let snake_case = |reason: &Reason| {
        let letters = reason.name().chars().flat_map(|letter| {
            letter.is_uppercase().then_some('_').into_iter().chain(letter.to_lowercase())
        });
        String::from_iter(letters.skip(1))
    };
    let names = Vec::from_iter(Reason::ALL.iter().map(snake_case));
    format!("\n/** In the order of their numbers. */\nexport const REASONS = {names:?} as const;\n")
}

fn limits() -> String {
    numbers(&[
        Member {
            name: "HAND_OVER_BYTES",
            value: Tuning::HAND_OVER_LEN as u32,
            doc: " The most work that costs less to do than to hand to another thread.",
        },
        Member { name: "MAX_BATCH_SLOTS", value: dml_words::MAX_BATCH_SLOTS, doc: "" },
    ])
}

fn descriptor_fields() -> String {
    let list = |name, doc, is_listed: fn(Field) -> bool| {
        let fields = Field::ALL.iter().filter(|&&field| is_listed(field));
        let names = Vec::from_iter(fields.map(|field| field.name()));
        format!("\n/** {doc} */\nexport const {name}: readonly string[] = {names:?};\n")
    };
    list("DESCRIPTOR_FIELDS", "The fields that depend on the operation.", |field| !field.is_dif())
        + &list("DIF_FIELDS", "Those under `difConfig`.", Field::is_dif)
        + &list("WIDE_FIELDS", "Those that are bigints.", Field::is_wide)
}

/// Each file's path and text.
fn files() -> [(String, String); 5] {
    [
        ("src-lowlevel/generated/constants.ts", constants()),
        ("src-lowlevel/generated/descriptor-fields.ts", descriptor_fields()),
        ("src-lowlevel/generated/reasons.ts", reasons()),
        ("src-lowlevel/generated/words.ts", words()),
        ("src-highlevel/generated/limits.ts", limits()),
    ]
    .map(|(file, body)| (format!("../../{file}"), HEADER.to_owned() + &body))
}

#[test]
fn the_generated_files_are_up_to_date() {
    for (path, text) in files() {
        assert!(fs::read_to_string(&path).unwrap() == text, "{path} is stale: npm run generate");
    }
}

#[test]
#[ignore = "this is `npm run generate`"]
fn generate() {
    files().into_iter().try_for_each(|(path, text)| fs::write(path, text)).unwrap();
}
