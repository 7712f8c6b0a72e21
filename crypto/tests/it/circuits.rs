//! The generator of `src/batch/des/sboxes.rs`.
//!
//! After a change to the circuits, run this test with `CHIPWIRE_REGENERATE=1`.

use std::fmt::Write;
use std::{env, fs};

use chipwire_testkit::Value;

const HEADER: &str = "\
//! The S-boxes of DES as circuits. Inputs and outputs have their most significant bit first.
//!
//! Generated from `circuits/des_sboxes.json` by `tests/it/circuits.rs`. Do not edit.
";

/// Nodes 0 to 5 are the inputs, node 6 is all ones, and each gate makes the next node.
fn node(number: &Value) -> String {
    match number.as_u64().unwrap() {
        input @ 0..6 => format!("a{input}"),
        6 => "u64::MAX".into(),
        gate => format!("x{gate}"),
    }
}

fn expression(gate: &Value) -> String {
    let (a, b) = (node(&gate[1]), node(&gate[2]));
    match (gate[0].as_str().unwrap(), gate[1] == 6) {
        ("and", true) => b,
        ("andn", true) => format!("!{b}"),
        ("and", _) => format!("{a} & {b}"),
        ("andn", _) => format!("{a} & !{b}"),
        ("or", _) => format!("{a} | {b}"),
        ("xor", _) => format!("{a} ^ {b}"),
        (other, _) => panic!("no such gate: {other}"),
    }
}

fn generate(circuits: &Value) -> Result<String, std::fmt::Error> {
    let inputs = (0..6).map(|input| format!("a{input}: u64")).collect::<Vec<_>>().join(", ");
    let mut code = HEADER.to_owned();
    for circuit in circuits["cases"].as_array().unwrap() {
        writeln!(code, "\n#[inline(always)]")?;
        writeln!(code, "pub(super) fn s{}({inputs}) -> [u64; 4] {{", circuit["sbox"])?;
        for (gate, number) in circuit["gates"].as_array().unwrap().iter().zip(7..) {
            writeln!(code, "    let x{number} = {};", expression(gate))?;
        }
        let outputs: Vec<_> = circuit["outputs"].as_array().unwrap().iter().map(node).collect();
        writeln!(code, "    [{}]\n}}", outputs.join(", "))?;
    }
    Ok(code)
}

#[test]
fn generated_sboxes_are_current() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/src/batch/des/sboxes.rs");
    let code = generate(&include_str!("../../circuits/des_sboxes.json").parse().unwrap()).unwrap();
    if env::var_os("CHIPWIRE_REGENERATE").is_some() {
        fs::write(path, &code).unwrap();
    }
    let current = fs::read_to_string(path).unwrap().lines().eq(code.lines());
    assert!(current, "{path} is out of date; run this test with CHIPWIRE_REGENERATE=1");
}
