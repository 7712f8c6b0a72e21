//! What the card refuses, without a change to its image.

use chipwire_apdu::Command;
use chipwire_cmap::{Flow, SYSTEM_SERVICE};
use chipwire_crypto::Cipher;
use chipwire_emulator::cmap::Profile;

use crate::bench::*;

fn spoil(command: &Command) -> Command {
    command.clone().with_data(spoiled(command.data()))
}

fn authenticated_flows(cipher: Cipher) -> impl Iterator<Item = (&'static str, Flow<'static>)> {
    every_flow(cipher).into_iter().filter(|(name, _)| *name != "native")
}

#[test]
fn a_wrong_mac_is_refused_and_gets_no_second_try() {
    for (name, flow) in CIPHERS.into_iter().flat_map(authenticated_flows) {
        let mut bench = Bench::furnished(Cipher::Sm4);
        let last = bench.last_command(flow);
        assert_eq!(bench.command_refusal(&spoil(&last)), 0x6988, "{name}");
        assert_eq!(bench.command_refusal(&last), 0x6985, "{name}");
    }
}

#[test]
fn a_spoiled_framework_or_packet_is_refused() {
    for cipher in CIPHERS {
        for header in ["00B103", "00B106"] {
            let mut bench = Bench::furnished(cipher);
            let flow = bench.run_until(install_new(cipher, &CARD_KEY, CODE), header);
            assert_eq!(bench.command_refusal(&spoil(flow.command())), 0x6988);
        }
    }
}

#[test]
fn a_replayed_command_is_refused_with_or_without_a_fresh_token() {
    for cipher in CIPHERS {
        for ((name, first), (_, second)) in
            authenticated_flows(cipher).zip(authenticated_flows(cipher))
        {
            let mut bench = Bench::furnished(cipher);
            let recorded = bench.last_command(first);
            bench.select(SYSTEM_SERVICE);
            assert_eq!(bench.command_refusal(&recorded), 0x6985, "{name}");
            bench.last_command(second);
            assert_eq!(bench.command_refusal(&recorded), 0x6988, "{name}");
        }
    }
}

#[test]
fn a_token_serves_one_command_in_its_own_cipher() {
    let mut bench = Bench::furnished(Cipher::Sm4);
    let promote = bench.last_command(Flow::promote(Cipher::Sm4, &CARD_KEY, NOTE).unwrap());
    assert_eq!(bench.status(&promote), 0x9000);
    assert_eq!(bench.command_refusal(&promote), 0x6985);

    for (p2, status) in [(0, 0x6985), (2, 0x6A86)] {
        let delete = bench.last_command(Flow::delete(Cipher::Sm4, NOTE, &NOTE_KEY).unwrap());
        let other = Command::new(0x00, 0xB1, 0x0A, p2).with_data(delete.data());
        assert_eq!(bench.command_refusal(&other), status);
    }
}

#[test]
fn packets_out_of_order_are_refused() {
    for cipher in CIPHERS {
        // A twin with the same random numbers gives the packets, each with its right MAC.
        let begin = || {
            let mut bench = Bench::furnished(cipher);
            let flow = Flow::update_module(cipher, NOTE, &NOTE_KEY, CODE).unwrap();
            let flow = bench.run_until(flow, "00B106");
            (bench, flow)
        };
        let (mut twin, first) = begin();
        let (mut packets, mut rest) = (Vec::new(), Some(first));
        while let Some(flow) = rest {
            packets.push(flow.command().clone());
            rest = twin.step(flow).unwrap();
        }

        for (accepted, refused) in [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1), (3, 2)] {
            let (mut bench, _) = begin();
            for packet in &packets[..accepted] {
                assert_eq!(bench.status(packet), 0x9000);
            }
            assert_eq!(bench.command_refusal(&packets[refused]), 0x6985);
            assert_eq!(bench.command_refusal(&packets[2]), 0x6985, "the download has ended");
        }
    }
}

#[test]
fn a_full_card_refuses_and_goes_on() {
    let code = [0xC0; 4096];
    for cipher in CIPHERS {
        let mut bench = Bench::furnished(cipher);
        let update = |len| Flow::update_module(cipher, NOTE, &NOTE_KEY, &code[..len]).unwrap();
        assert_eq!(bench.refusal(install_new(cipher, &CARD_KEY, &code)), 0x6A84);
        assert_eq!(bench.refusal(update(4096)), 0x6A84);

        // The largest module that fits leaves no room for anything else, but can be replaced.
        let lengths = Vec::from_iter(1..4096);
        let largest = lengths.partition_point(|&len| bench.run(update(len)).is_ok());
        bench.run(update(largest)).unwrap();
        assert_eq!(bench.refusal(update(largest + 1)), 0x6A84);
        assert_eq!(bench.refusal(create_native()), 0x6A84);

        // Here the code fits, and its entry in the registry does not.
        bench.run(update(largest - 10)).unwrap();
        assert_eq!(bench.refusal(install_new(cipher, &CARD_KEY, b"x")), 0x6A84);
        bench.run(Flow::delete(cipher, NOTE, &NOTE_KEY).unwrap()).unwrap();
        bench.run(Flow::update_module(cipher, NEW, &NEW_KEY, b"x").unwrap()).unwrap();
    }
    assert!(Profile::new().with_capacity(10).build().is_err());
}

/// The draft's own flaw, which `docs/cmap.md` warns of: C.2.5 and C.2.6 define the same MAC.
#[test]
fn the_mac_that_deletes_is_the_one_in_the_token() {
    let mut bench = Bench::furnished(Cipher::Sm4);
    let flow = bench.run_until(Flow::delete(Cipher::Sm4, NOTE, &NOTE_KEY).unwrap(), "00B108");
    let token = bench.process(flow.command());
    assert_eq!(flow.advance(&token).unwrap().unwrap().command().data(), &token.data()[4..]);
}
