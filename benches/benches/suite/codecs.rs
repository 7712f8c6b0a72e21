//! Commands, responses and BER-TLV.

use std::hint::black_box;

use chipwire_apdu::{Command, CommandRef, Response, ResponseRef, tlv};
use chipwire_benches::samples;
use criterion::Criterion;

pub(crate) fn bench(criterion: &mut Criterion) {
    let commands = [("short", samples::short_command()), ("extended", samples::extended_command())];
    for (form, bytes) in &commands {
        let command = Command::parse(bytes).unwrap();
        time(criterion, &format!("apdu/{form}/parse"), &bytes[..], CommandRef::parse);
        time(criterion, &format!("apdu/{form}/parse owned"), &bytes[..], Command::parse);
        time(criterion, &format!("apdu/{form}/encode"), &command, Command::encode);
    }

    let bytes = samples::response();
    time(criterion, "apdu/response/parse", &bytes[..], ResponseRef::parse);
    time(criterion, "apdu/response/encode", &Response::parse(&bytes).unwrap(), Response::encode);

    let fci = samples::fci();
    time(criterion, "tlv/find", &fci, |fci| tlv::find(fci, &samples::FCI_PATH));
    time(criterion, "tlv/walk", &fci, |fci| tlv::Reader::new(fci).walk().count());
    time(criterion, "tlv/write", (), |()| samples::fci());
}

fn time<I: Copy, O>(criterion: &mut Criterion, name: &str, input: I, run: impl Fn(I) -> O) {
    criterion.bench_function(name, |bencher| bencher.iter(|| run(black_box(input))));
}
