//! Each transition of 14.2 and 14.4, and each that they leave out.

use chipwire_apdu::Aid;
use chipwire_cmap::{Flow, Framework, ManagementKey, Module, SYSTEM_SERVICE};
use chipwire_emulator::cmap::samples;
use chipwire_testkit::{command, to_hex};

use crate::bench::*;

#[test]
fn a_new_card_goes_only_to_the_security_state() {
    for cipher in CIPHERS {
        let mut bench = Bench::new(cipher);
        assert!(bench.has_key(SYSTEM_SERVICE, &INITIAL_KEY));
        // An application from the factory, which is managed with the card's key.
        bench.card.install(ADMIN, samples::ADMIN, &[]).unwrap();
        let key = &*INITIAL_KEY;
        for flow in [
            Flow::clear_card(cipher, key).unwrap(),
            create_native(),
            install_new(cipher, key, CODE),
            Flow::update_module(cipher, ADMIN, key, CODE).unwrap(),
            Flow::delete(cipher, ADMIN, key).unwrap(),
            Flow::promote(cipher, key, ADMIN).unwrap(),
            Flow::attach(cipher, ADMIN, key, SYSTEM_SERVICE, key).unwrap(),
        ] {
            assert_eq!(bench.refusal(flow), 0x6985);
        }
        assert_eq!(bench.ask(ADMIN, "80F00000"), "6982", "nothing can block it");

        bench.run(Flow::set_card_key(cipher, key, &CARD_KEY).unwrap()).unwrap();
        bench.restart();
        assert!(bench.has_key(SYSTEM_SERVICE, &CARD_KEY) && !bench.has_key(SYSTEM_SERVICE, key));
        bench.run(create_native()).unwrap();
    }
}

#[test]
fn a_new_card_key_keeps_the_applications_and_serves_both_ciphers() {
    let [first, second] = CIPHERS;
    let mut bench = Bench::furnished(first);
    let short = ManagementKey::new(b"short key").unwrap();
    bench.run(Flow::set_card_key(second, &CARD_KEY, &short).unwrap()).unwrap();
    bench.restart();
    assert_eq!(bench.ask(NOTE, "80CA000000"), "AA9000");
    assert_eq!(bench.refusal(install_new(first, &CARD_KEY, CODE)), 0x6988);
    bench.run(install_new(first, &short, CODE)).unwrap();
}

#[test]
fn a_blocked_card_stays_so_and_runs_only_system_applications() {
    for cipher in CIPHERS {
        let mut bench = Bench::furnished(cipher);
        assert_eq!(bench.ask(ADMIN, "80F00000"), "9000");
        bench.restart();
        assert_eq!(bench.send("0084000008"), "6A81");
        assert_eq!(bench.select(NOTE), 0x6A81);
        for (name, flow) in every_flow(cipher) {
            assert_eq!(bench.refusal(flow), 0x6A81, "{name}");
        }
        assert!(bench.has_key(SYSTEM_SERVICE, &CARD_KEY));
        assert!(bench.ask(ADMIN, "80F2000000").ends_with("9000"));
        assert_eq!(bench.send("80F00000"), "6A81");
    }
}

#[test]
fn a_cleared_card_is_dead_until_it_wakes_up_as_new() {
    for cipher in CIPHERS {
        let mut bench = Bench::furnished(cipher);
        bench
            .run(Flow::attach(cipher, DOMAIN, &DOMAIN_KEY, SYSTEM_SERVICE, &CARD_KEY).unwrap())
            .unwrap();
        bench.run(Flow::clear_card(cipher, &CARD_KEY).unwrap()).unwrap();
        for (name, flow) in every_flow(cipher) {
            assert_eq!(bench.refusal(flow), 0x6A81, "{name}");
        }
        bench.card.power_cycle();
        assert_eq!([NOTE, ADMIN].map(|aid| bench.select(aid)), [0x6A82; 2]);
        assert!(bench.token(DOMAIN).is_err());
        assert_eq!(bench.refusal(create_native()), 0x6985);
        bench.run(Flow::set_card_key(cipher, &INITIAL_KEY, &NEW_KEY).unwrap()).unwrap();
    }
}

#[test]
fn an_application_that_is_ready_can_only_be_created() {
    for cipher in CIPHERS {
        let mut bench = Bench::furnished(cipher);
        assert_eq!(bench.select(NEW), 0x6A82);
        for flow in [
            Flow::update_module(cipher, NEW, &NEW_KEY, CODE).unwrap(),
            Flow::delete(cipher, NEW, &NEW_KEY).unwrap(),
            Flow::promote(cipher, &CARD_KEY, NEW).unwrap(),
            Flow::attach(cipher, DOMAIN, &DOMAIN_KEY, NEW, &NEW_KEY).unwrap(),
            Flow::attach(cipher, NEW, &NEW_KEY, NOTE, &NOTE_KEY).unwrap(),
        ] {
            assert_eq!(bench.refusal(flow), 0x6A82);
        }
    }
}

#[test]
fn an_application_in_the_build_state_is_unusable_and_vanishes_with_the_power() {
    for cipher in CIPHERS {
        let mut bench = Bench::furnished(cipher);
        let before = bench.image();
        let download = || Flow::update_module(cipher, NEW, &NEW_KEY, CODE).unwrap();

        let flow = bench.run_until(install_new(cipher, &CARD_KEY, CODE), "00B103");
        assert_eq!(bench.refusal(download()), 0x6985, "it has no security framework yet");
        assert_eq!(bench.status(flow.command()), 0x9000);
        assert_eq!(bench.select(NEW), 0x6A82);
        assert_eq!(bench.refusal(Flow::delete(cipher, NEW, &NEW_KEY).unwrap()), 0x6A82);
        assert_eq!(bench.refusal(Flow::promote(cipher, &CARD_KEY, NEW).unwrap()), 0x6A82);
        assert!(bench.image() == before);

        bench.card.power_cycle();
        assert_eq!(bench.refusal(download()), 0x6A82);
        assert_eq!(bench.command_refusal(flow.command()), 0x6985);

        // With power it outlasts other selections.
        let _ = bench.run_until(install_new(cipher, &CARD_KEY, CODE), "00B105");
        bench.select(NOTE);
        bench.run(download()).unwrap();
        assert_eq!(bench.select(NEW), 0x9000);
    }
}

#[test]
fn an_application_is_activated_closed_updated_and_deleted() {
    for cipher in CIPHERS {
        let mut bench = Bench::furnished(cipher);
        bench.run(install_new(cipher, &CARD_KEY, b"first")).unwrap();
        assert_eq!(bench.refusal(install_new(cipher, &CARD_KEY, CODE)), 0x6A8A);
        assert_eq!(bench.ask(NEW, "80DA000001BB"), "9000");
        assert_eq!(bench.ask(NOTE, "80CA000000"), "AA9000", "the same code has other data");
        bench.select(NEW);
        bench.card.power_cycle();
        assert_eq!(bench.send("80CA000000"), "6999");

        bench.run(Flow::update_module(cipher, NEW, &NEW_KEY, b"abc").unwrap()).unwrap();
        bench.restart();
        assert_eq!(bench.ask(NEW, "80CA000000"), "BB9000");
        assert!(bench.send("80CB000000").starts_with("BA7816BF8F01CFEA"), "SHA-256 of abc");

        bench.run(Flow::delete(cipher, NEW, &NEW_KEY).unwrap()).unwrap();
        assert_eq!(bench.select(NEW), 0x6A82);
        bench.run(install_new(cipher, &CARD_KEY, CODE)).unwrap();
        assert_eq!(bench.ask(NEW, "80CA000000"), "9000", "its data went with it");

        bench.run(Flow::delete(cipher, NEW, &NEW_KEY).unwrap()).unwrap();
        let download = Flow::update_module(cipher, NEW, &NEW_KEY, CODE).unwrap();
        assert_eq!(bench.refusal(download), 0x6A82, "its framework went too");
    }
}

#[test]
fn native_code_has_many_instances_that_the_card_key_manages() {
    for cipher in CIPHERS {
        let mut bench = Bench::furnished(cipher);
        let second = Aid::new(&[samples::NOTE_AID.as_bytes(), &[2]].concat()).unwrap();
        let native = |framework| Flow::create_native(&framework).unwrap();
        bench.run(create_native()).unwrap();
        assert_eq!(bench.refusal(create_native()), 0x6A8A);
        assert_eq!(bench.refusal(native(Framework::new(second, 8))), 0x6A89);
        assert_eq!(bench.refusal(native(Framework::new(NEW, 7))), 0x6A88);

        // In another directory the same file identifier is free.
        let inner = Framework::new(second, 8).with_parent(NOTE).with_parameters(&[0xCC]);
        bench.run(native(inner)).unwrap();
        bench.restart();
        assert_eq!(bench.ask(second, "80CA000000"), "CC9000");
        let update = Flow::update_module(cipher, second, &CARD_KEY, CODE).unwrap();
        assert_eq!(bench.refusal(update), 0x6985);
        assert_eq!(bench.refusal(Flow::delete(cipher, NOTE, &NOTE_KEY).unwrap()), 0x6985);
        bench.run(Flow::delete(cipher, second, &CARD_KEY).unwrap()).unwrap();
        bench.run(Flow::delete(cipher, NOTE, &NOTE_KEY).unwrap()).unwrap();
    }
}

#[test]
fn a_security_domain_filters_once_attached_and_goes_with_its_application() {
    for cipher in CIPHERS {
        let mut bench = Bench::furnished(cipher);
        let filter = Module::new(samples::READ_ONLY, b"code").with_security_domain(true);
        bench.install(&Framework::new(NEW, 9).with_parent(NOTE), &NEW_KEY, &filter);
        assert_eq!(bench.select(DOMAIN), 0x6A82);
        assert_eq!(bench.ask(NOTE, "80DA000001BB"), "9000");

        bench.run(attach_to_note(cipher)).unwrap();
        bench.restart();
        assert_eq!(bench.ask(NOTE, "80DA000001CC"), "6982");
        assert_eq!(bench.send("80CA000000"), "BB9000");
        for flow in [
            attach_to_note(cipher),
            Flow::attach(cipher, DOMAIN, &DOMAIN_KEY, ADMIN, &ADMIN_KEY).unwrap(),
            Flow::attach(cipher, ADMIN, &ADMIN_KEY, NOTE, &NOTE_KEY).unwrap(),
            Flow::attach(cipher, NEW, &NEW_KEY, DOMAIN, &DOMAIN_KEY).unwrap(),
            Flow::attach(cipher, NEW, &NEW_KEY, NEW, &NEW_KEY).unwrap(),
            Flow::promote(cipher, &CARD_KEY, DOMAIN).unwrap(),
            Flow::delete(cipher, DOMAIN, &DOMAIN_KEY).unwrap(),
        ] {
            assert_eq!(bench.refusal(flow), 0x6985);
        }

        bench.run(Flow::delete(cipher, NOTE, &NOTE_KEY).unwrap()).unwrap();
        assert!(bench.token(DOMAIN).is_err());
        bench.run(Flow::delete(cipher, NEW, &NEW_KEY).unwrap()).unwrap();
    }
}

#[test]
fn the_system_service_cannot_be_deleted_replaced_or_copied() {
    for cipher in CIPHERS {
        let mut bench = Bench::furnished(cipher);
        for flow in [
            Flow::delete(cipher, SYSTEM_SERVICE, &CARD_KEY).unwrap(),
            Flow::promote(cipher, &CARD_KEY, SYSTEM_SERVICE).unwrap(),
            Flow::update_module(cipher, SYSTEM_SERVICE, &CARD_KEY, CODE).unwrap(),
        ] {
            assert_eq!(bench.refusal(flow), 0x6985);
        }
        let copy = command(&format!("00E0000012 0009 0F {}01", to_hex(SYSTEM_SERVICE)));
        assert_eq!(bench.command_refusal(&copy), 0x6982);
    }
}
