use std::num::NonZeroU8;

use chipwire_apdu::exchange::{Exchange, ExchangeError, Options, Step};
use chipwire_apdu::{Class, Command, Protocol, Response, StatusWord};

use crate::bytes;

const T0: Protocol = Protocol::T0;
const T1: Protocol = Protocol::T1;

fn run(
    command: &Command,
    protocol: Protocol,
    options: Options,
    mut card: impl FnMut(&Command) -> Response,
) -> Result<Response, ExchangeError> {
    let (mut exchange, mut next) = Exchange::begin(command, protocol, options)?;
    loop {
        match exchange.advance(card(&next))? {
            Step::Send(waiting, command) => (exchange, next) = (waiting, command),
            Step::Done(response) => return Ok(response),
        }
    }
}

/// Checks that `command` makes exactly the rounds of `wire`, and returns the response.
#[track_caller]
fn over(wire: &[(&str, &str)], command: &str, protocol: Protocol, options: Options) -> String {
    let mut wire = wire.iter();
    let response = run(&command.parse().unwrap(), protocol, options, |sent| {
        let (expected, answer) = wire.next().unwrap();
        assert_eq!(*sent.encode().unwrap(), bytes(expected));
        Response::parse(&bytes(answer)).unwrap()
    });
    assert_eq!(wire.len(), 0);
    response.unwrap().to_string()
}

#[test]
fn data_behind_61xx_is_joined() {
    let wire = [("80CA000000", "016100"), ("00C0000000", "026101"), ("00C0000001", "036310")];
    assert_eq!(over(&wire, "80CA000000", T1, Options::new()), "0102036310");
}

#[test]
fn get_response_is_plain_and_on_the_commands_channel() {
    for (class, fetch) in [("84", "00"), ("A1", "01"), ("E3", "43")] {
        let (command, fetch) = (format!("{class}CA000000"), format!("{fetch}C0000001"));
        over(&[(&command, "6101"), (&fetch, "009000")], &command, T1, Options::new());
    }
    let chosen = Options::new().with_get_response_class(Class(0x80));
    over(&[("01CA000000", "6101"), ("81C0000001", "009000")], "01CA000000", T1, chosen);
}

#[test]
fn a_wrong_le_is_corrected_once() {
    let wire = [("00B0950000", "6C02"), ("00B0950002", "01029000")];
    assert_eq!(over(&wire, "00B0950000", T0, Options::new()), "01029000");
    let stubborn = [("00B0950000", "6C02"), ("00B0950002", "6C03")];
    assert_eq!(over(&stubborn, "00B0950000", T0, Options::new()), "6C03");
}

#[test]
fn a_protected_command_is_never_repeated() {
    let command = "84CA006602AABB";
    assert_eq!(over(&[(command, "6C10")], command, T1, Options::new()), "6C10");
}

#[test]
fn t0_drops_le_from_case_4_and_fetches_data_behind_a_warning() {
    let command = "80F24000024F0000";
    let sent = "80F24000024F00";
    let wire = [(sent, "6310"), ("00C0000000", "6C01"), ("00C0000001", "AA9000")];
    assert_eq!(over(&wire, command, T0, Options::new()), "AA6310");
    let no_data = [(sent, "6283"), ("00C0000000", "6985")];
    assert_eq!(over(&no_data, command, T0, Options::new()), "6283");
    assert_eq!(over(&[(sent, "63C2")], command, T0, Options::new()), "63C2");
    assert_eq!(over(&[(command, "6310")], command, T1, Options::new()), "6310");
}

#[test]
fn long_data_is_chained_on_request() {
    let options = Options::new().with_chaining(NonZeroU8::new(2).unwrap());
    let command = "00DA010205010203040500";
    let wire =
        [("10DA0102020102", "9000"), ("10DA0102020304", "9000"), ("00DA0102010500", "AA9000")];
    assert_eq!(over(&wire, command, T1, options), "AA9000");
    assert_eq!(over(&[("10DA0102020102", "6884")], command, T1, options), "6884");
}

#[test]
fn t0_names_its_limit() {
    let command = Command::new(0, 0xDA, 0, 0).with_data([0; 256]);
    let error = Exchange::begin(&command, T0, Options::new()).unwrap_err();
    assert_eq!(error, ExchangeError::TooLongForT0(256));
    over(&[("00B0000000", "9000")], "00B00000000400", T0, Options::new());
}

#[test]
fn an_endless_response_is_cut_off() {
    let command = Command::new(0, 0xCA, 0, 0).with_ne(256);
    let endless = |size| {
        run(&command, T1, Options::new(), |_| Response::new(vec![0; size], StatusWord(0x6100)))
    };
    assert_eq!(endless(0), Err(ExchangeError::TooManyRounds));
    assert_eq!(endless(1024), Err(ExchangeError::ResponseTooLong));
}
