use chipwire_apdu::{Command, Response};
use chipwire_emulator::gp::{LifeCycle, Profile};
use chipwire_emulator::{Applet, Context, Reply};
use chipwire_testkit::bytes;

use super::content::{Notebook, with_notebook};
use super::host::{APP, Host, ISSUER, MODULE, TEST_KEY, fields};

fn set_card(host: &mut Host, state: &str) -> u16 {
    host.status(&format!("80F080{state}"), &[])
}

#[test]
fn the_card_moves_forward_one_state_at_a_time() {
    let mut host = Host::new();
    for (state, status, after) in [
        ("0F", 0x6985, "01"),
        ("7F", 0x6985, "01"),
        ("03", 0x6A86, "01"),
        ("07", 0x9000, "07"),
        ("01", 0x6985, "07"),
        ("0F", 0x9000, "0F"),
        ("07", 0x6985, "0F"),
        ("7F", 0x9000, "7F"),
        ("0F", 0x9000, "0F"),
    ] {
        assert_eq!(set_card(&mut host, state), status, "to {state}");
        assert_eq!(host.attribute("80", ISSUER, 0x9F70), after);
    }
}

#[test]
fn a_secured_card_demands_a_mac() {
    let mut host = Host::before(Profile::scp03().with_life_cycle(LifeCycle::INITIALIZED));
    assert_eq!(host.authenticate(&TEST_KEY, 0x00), 0x9000);
    assert_eq!(set_card(&mut host, "0F"), 0x9000);
    assert_eq!(host.status("80F28002", &[]), 0x6982, "also in the session that secured it");
    assert_eq!(host.authenticate(&TEST_KEY, 0x00), 0x6982);
    assert_eq!(host.authenticate(&TEST_KEY, 0x01), 0x9000);
    assert_eq!(host.status("80F28002", &[]), 0x9000);
}

#[test]
fn a_privileged_application_locks_the_card_and_the_issuer_unlocks_it() {
    let mut host = with_notebook();
    assert_eq!([host.install("0C", APP, "14"), host.install("0C", MODULE, "00")], [0x9000; 2]);
    assert_eq!(["07", "0F"].map(|state| set_card(&mut host, state)), [0x9000; 2]);
    for (aid, status) in [(MODULE, 0x6982), (APP, 0x9000)] {
        host.select(aid);
        assert_eq!(host.status("80100000", &[]), status);
    }

    host.card.power_cycle();
    assert_eq!(host.status("80000000", &[]), 0x6D00, "the card manager is the default now");
    assert_eq!([APP, ISSUER].map(|aid| host.select(aid)), [0x6A81, 0x6283]);
    host.enter(ISSUER, &TEST_KEY);
    assert_eq!(host.delete("00", APP), 0x6A81);
    assert_eq!(set_card(&mut host, "0F"), 0x9000);
    assert_eq!(host.select(APP), 0x9000);
}

#[test]
fn a_terminated_card_answers_get_data_alone() {
    let mut host = Host::new();
    assert_eq!(set_card(&mut host, "FF"), 0x9000);
    assert_eq!(set_card(&mut host, "0F"), 0x6A81);
    host.card.power_cycle();
    assert_eq!([host.select(ISSUER), host.authenticate(&TEST_KEY, 0x01)], [0x6A81; 2]);
    assert_eq!(host.status("80CA9F7F", &[]), 0x9000);
}

#[test]
fn an_application_from_the_factory_lists_locks_and_goes_like_any_other() {
    let mut host = Host::before(Profile::scp03());
    host.card.bind("notebook", || Notebook);
    host.card.install(APP.parse().unwrap(), "notebook", &[]).unwrap();
    for (state, listed, selection) in [("80", "87", 0x6A82), ("00", "07", 0x9000)] {
        host.enter(ISSUER, &TEST_KEY);
        let statuses = [0; 2].map(|_| host.status(&format!("80F040{state}"), &bytes(APP)));
        assert_eq!(statuses, [0x9000, 0x6985]);
        assert_eq!(host.attribute("40", APP, 0x9F70), listed);
        assert_eq!(host.select(APP), selection);
    }
    host.enter(ISSUER, &TEST_KEY);
    assert_eq!(host.status("80F04080", &bytes(ISSUER)), 0x6985);
    assert_eq!([0; 2].map(|_| host.delete("00", APP)), [0x9000, 0x6A88]);
}

#[test]
fn one_application_at_a_time_is_selected_by_default() {
    let mut host = with_notebook();
    assert_eq!(host.install("04", APP, "04"), 0x6985, "it is not selectable");
    assert_eq!([APP, MODULE].map(|aid| host.install("0C", aid, "04")), [0x9000, 0x6985]);
    assert_eq!(host.attribute("80", ISSUER, 0xC5), "9AFE80");
    host.card.power_cycle();
    assert_eq!(host.card.process_bytes(&[0x80, 0, 0, 0]).unwrap().data(), [1, 2]);

    host.enter(ISSUER, &TEST_KEY);
    for (privileges, issuer) in [("00", "9EFE80"), ("04", "9AFE80")] {
        host.ok("80E64000", &fields(&["", "", APP, privileges, "", ""]));
        assert_eq!(host.attribute("80", ISSUER, 0xC5), issuer);
    }
    assert_eq!(host.delete("00", APP), 0x9000);
    assert_eq!(host.attribute("80", ISSUER, 0xC5), "9EFE80");
}

#[test]
fn an_applets_transaction_holds_no_card_management() {
    /// Takes the blocks of its personalisation in one transaction.
    struct Careful;

    impl Applet for Careful {
        fn personalize(&mut self, cx: &mut Context<'_>, _: &Command) -> Reply {
            cx.begin_transaction().map(|()| Response::ok([]))
        }

        fn process(&mut self, _: &mut Context<'_>, _: &Command) -> Reply {
            Ok(Response::ok([]))
        }
    }

    let mut host = Host::new();
    host.card.bind(bytes(MODULE), || Careful);
    assert_eq!(host.install("0C", APP, "00"), 0x9000);
    host.ok("80E62000", &fields(&["", "", APP, "", "", ""]));
    host.ok("80E20000", &[1]);
    assert_eq!(host.put_keys(0, 1, &[0x11; 16]), 0x6985);
    assert_eq!(host.put_keys(0, 1, &[0x11; 16]), 0x9000);
    host.enter(ISSUER, &[0x11; 16]);
}
