//! The codecs of `chipwire-apdu`, and its exchange machine.

use std::num::NonZeroU8;

use chipwire_apdu::exchange::{Exchange, MAX_RESPONSE, MAX_ROUNDS, Options, Step};
use chipwire_apdu::hex::{self, Hex};
use chipwire_apdu::tlv::{self, MAX_DEPTH, Reader, Writer};
use chipwire_apdu::{Aid, Atr, Channel, Class, Command, Protocol, Response};
use chipwire_testkit::bytes;
use chipwire_transport::Link;

use crate::input::{Input, join_hex};
use crate::shown;

pub(crate) fn run(input: &[u8]) {
    let mut input = Input(input);
    input.pick(&[apdus, text, objects, atr, exchange])(input.0);
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    vec![
        bytes("00 00A4040002A00000"),
        bytes("00 80E2000000000201020000"),
        b"\x010x00, 0xA4 04:00 02 3f00".to_vec(),
        bytes("02 6F0E 8402A000 A508 9F6501FF BF0C8100 0000 FF2100"),
        bytes("03 3B88 8131FE45 6368697077697265 98"),
        bytes("03 3FD0 96 00 D0 81 FF 71 FE4501"),
        join_hex("04 000000 00A4040002A00000 | 6102 | 6C01 | 6F6101 | 009000"),
        join_hex("04 010201 80E20000050102030405 | 9000 | 9000 | 016283"),
    ]
}

fn apdus(input: &[u8]) {
    if let Some(command) = shown(Command::parse(input)) {
        assert_eq!(*command.encode().unwrap(), input);
        assert!(command.has_sensitive_data() || command.to_string().parse() == Ok(command.clone()));
        let channel = Channel::new(command.header().p1 % 20).unwrap();
        if let Some(class) = shown(command.header().class.with_channel(channel)) {
            assert_eq!(class.channel(), channel);
        }
    }
    if let Some(response) = shown(Response::parse(input)) {
        assert_eq!(response.encode(), input);
        shown(response.success(&Command::new(0x00, input[0], 0, 0)));
    }
    if let Some(aid) = shown(Aid::new(input)) {
        assert_eq!(aid.as_bytes(), input);
    }
}

fn text(input: &[u8]) {
    assert_eq!(hex::decode(&Hex(input).to_string()).unwrap(), input);
    let text = String::from_utf8_lossy(input);
    if let Some(decoded) = shown(hex::decode(&text)) {
        assert!(decoded.len() <= text.len());
    }
    shown(text.parse::<Command>());
}

fn objects(input: &[u8]) {
    for (count, object) in Reader::new(input).walk().enumerate() {
        assert!(count < input.len(), "the walk does not end");
        let Some(object) = shown(object) else { continue };
        assert!(object.depth() < MAX_DEPTH && object.encoded().ends_with(object.value()));
        let mut writer = Writer::new();
        writer.put(object.tag().0, object.value());
        assert!(writer.as_bytes().len() <= object.encoded().len());
        assert_eq!(tlv::find(writer.as_bytes(), &[object.tag().0]), Ok(Some(object.value())));
    }
}

fn atr(input: &[u8]) {
    let atr = Atr::new(input);
    let link = Link::from_atr(atr.clone());
    let Some(it) = shown(atr.parse()) else { return };
    assert!(input.len() <= Atr::MAX_LEN);
    assert_eq!(it.historical_bytes().len(), usize::from(input[1] & 0x0F));
    assert!(it.bwi() < 16 && it.cwi() < 16 && it.fi() != Some(0) && it.di() != Some(0));
    let rest = (it.ifsc(), it.uses_crc(), it.waiting_integer(), it.extra_guard_time());
    std::hint::black_box((rest, it.protocols(), it.default_protocol(), link));
}

/// The card gives the input's answers, and then the last of them for ever.
fn exchange(input: &[u8]) {
    let mut input = Input(input);
    let protocol = input.pick(&[Protocol::T0, Protocol::T1]);
    let mut options = Options::new();
    if let Some(size) = NonZeroU8::new(input.byte()) {
        options = options.with_chaining(size);
    }
    if input.flag() {
        options = options.with_get_response_class(Class::PROPRIETARY);
    }
    let Ok(command) = Command::parse(input.part().0) else { return };
    let answers: Vec<_> = input.parts().flat_map(|part| Response::parse(part.0)).collect();
    let (Some(last), Ok((mut exchange, mut sent))) =
        (answers.last(), Exchange::begin(&command, protocol, options))
    else {
        return;
    };

    let (mut delivered, mut was_declined) = (Vec::new(), false);
    for (round, answer) in answers.iter().chain(std::iter::repeat(last)).enumerate() {
        assert!(round <= MAX_ROUNDS + command.data().len(), "the exchange does not end");
        assert!(protocol != Protocol::T0 || !sent.is_extended());
        sent.encode().unwrap();
        // Data goes out in order, and again only after 6Cxx.
        if !was_declined {
            delivered.extend_from_slice(sent.data());
        }
        assert!(command.data().starts_with(&delivered));
        was_declined = answer.status().correct_ne().is_some();
        match exchange.advance(answer.clone()) {
            Ok(Step::Send(next, command)) => (exchange, sent) = (next, command),
            Ok(Step::Done(whole)) => return assert!(whole.data().len() <= MAX_RESPONSE),
            Err(_) => return,
        }
    }
}
