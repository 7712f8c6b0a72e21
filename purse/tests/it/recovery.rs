//! Torn transactions, one case at a time. The simulation mixes them.

use std::sync::{Arc, Mutex};

use chipwire_apdu::{Command, Protocol, Response, StatusWord};
use chipwire_emulator::purse::{self as card, LogCounter};
use chipwire_emulator::{Card, Tear};
use chipwire_purse::journal::{Doubt, Resolution, Review, State};
use chipwire_purse::{
    ApplicationData, Error, Host, KeyUsage, Order, Proposal, SoftwareHost, Terminal, Timestamp,
    Transaction, TransactionMac, TransactionType as Type, async_trait,
};
use chipwire_transport::{self as transport, ErrorKind, Transport, WholeResponses};

use crate::scheme::*;

const BOTH_LOGS: [LogCounter; 2] = [LogCounter::Before, LogCounter::After];

/// Runs `order`, and pulls the card away during its last command.
async fn tear(terminal: &mut Terminal, card: &mut Card, order: &Order, moment: Tear) {
    card.tear(moment, 2);
    let error = run(terminal, &mut *card, order).await.unwrap_err();
    assert!(matches!(error, Error::Torn { .. }), "{error}");
    assert_eq!(entries(terminal).await.last().unwrap().state, State::Pending);
    card.power_cycle();
}

async fn recover(terminal: &mut Terminal, card: impl Transport) -> State {
    let mut tap = terminal.tap(card).await.unwrap();
    let [entry] = tap.recover().await.unwrap() else { panic!("not one entry") };
    let entry = entry.clone();
    assert!(entries(terminal).await.contains(&entry));
    entry.state
}

/// Makes the terminal's PSAM forget the torn transaction.
async fn serve_another_card(terminal: &mut Terminal) {
    run(terminal, DES.card(2).build().unwrap(), &purchase(1)).await.unwrap();
}

#[tokio::test]
async fn a_tear_at_any_command_of_any_type_moves_the_money_once() {
    for kind in [1, 2, 3, 4, 5, 6, 7, 9].map(Type) {
        for (moment, after) in
            (0..3).flat_map(|after| [(Tear::BeforeCommit, after), (Tear::AfterCommit, after)])
        {
            let card = DES.card(1).with_deposit(card::Account::new().with_balance(10_000));
            let (mut card, mut terminal) = (card.build().unwrap(), DES.psam_terminal(1).await);
            card.tear(moment, after);
            run(&mut terminal, &mut card, &order(kind, 300)).await.unwrap_err();
            card.power_cycle();

            let mut tap = terminal.tap(&mut card).await.unwrap();
            let receipt = tap.run(&order(kind, 300)).await.unwrap();
            assert_eq!(receipt.is_recovered, (moment, after) == (Tear::AfterCommit, 2));
            assert!(!receipt.is_unchecked);
            let balance = tap.purse().balance(kind.account().unwrap()).await.unwrap();
            assert_eq!(balance.fen(), if kind.is_debit() { 9_700 } else { 10_300 }, "{kind}");
            assert_eq!(tap.purse().log().await.unwrap().len(), 1);
        }
    }
}

#[tokio::test]
async fn another_terminals_proof_is_not_taken_for_ours() {
    for (log, order) in
        BOTH_LOGS.into_iter().flat_map(|log| [(log, purchase(200)), (log, load(200))])
    {
        for mut terminal in [DES.terminal(1), DES.psam_terminal(1).await] {
            let mut card = DES.card(1).with_log_counter(log).build().unwrap();
            // The same order in the same second, so that the log does hold a record like ours.
            run(&mut terminal, &mut card, &order).await.unwrap();
            tear(&mut terminal, &mut card, &order, Tear::BeforeCommit).await;
            run(&mut DES.terminal(2), &mut card, &order).await.unwrap();
            assert_eq!(recover(&mut terminal, &mut card).await, State::NotCommitted);
        }
    }
}

#[tokio::test]
async fn the_log_shows_a_commit_whose_tac_is_gone() {
    for log in BOTH_LOGS {
        let (mut card, mut terminal) =
            (DES.card(1).with_log_counter(log).build().unwrap(), DES.terminal(1));
        tear(&mut terminal, &mut card, &purchase(200), Tear::AfterCommit).await;
        for order in [load(5), purchase(200), order(Type::CAPP_PURCHASE, 1)] {
            run(&mut DES.terminal(2), &mut card, &order).await.unwrap();
        }
        let state = State::Committed { tac: None, review: Some(Review::NoTac) };
        assert_eq!(recover(&mut terminal, &mut card).await, state);
    }
}

#[tokio::test]
async fn a_log_that_has_wrapped_leaves_it_unknown_and_the_order_is_not_run_again() {
    for (moment, spent) in [(Tear::BeforeCommit, 10), (Tear::AfterCommit, 210)] {
        let (mut card, mut terminal) = (DES.card(1).build().unwrap(), DES.terminal(1));
        tear(&mut terminal, &mut card, &purchase(200), moment).await;
        // Ten records push ours out. Had it not been made, an eleventh pushes out its rival.
        for fen in [0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1] {
            run(&mut DES.terminal(2), &mut card, &purchase(fen)).await.unwrap();
        }
        let error = run(&mut terminal, &mut card, &purchase(200)).await.unwrap_err();
        let Error::EarlierAttempt(entry) = error else { panic!("{error}") };
        assert_eq!(entry.state, State::Unknown { doubt: Doubt::LogOverwritten, tac: None });
        assert_eq!(balance(&mut card).await, 10_000 - spent);
    }
}

#[tokio::test]
async fn without_the_log_only_a_cryptogram_decides() {
    let private = || DES.card(1).with_pin(&pin()).with_log_behind_pin(true).build().unwrap();
    let with_tac_key = DES.psam_terminal(1).await.with_tac_key(DES.master(KeyUsage::Tac));
    for (mut terminal, is_busy, decides) in [
        (DES.terminal(1), true, true),
        (with_tac_key, true, true),
        (DES.psam_terminal(1).await, false, true),
        (DES.psam_terminal(1).await, true, false),
    ] {
        let mut card = private();
        tear(&mut terminal, &mut card, &purchase(200), Tear::AfterCommit).await;
        if is_busy {
            serve_another_card(&mut terminal).await;
        }
        let state = recover(&mut terminal, &mut card).await;
        let tac = state.tac();
        let doubtful = State::Unknown { doubt: Doubt::LogUnreadable, tac };
        assert_eq!(state, if decides { State::Committed { tac, review: None } } else { doubtful });

        let transaction = entries(&mut terminal).await[0].intent.transaction(tac.unwrap()).unwrap();
        transaction.verify_tac(DES.0, &DES.card_key(KeyUsage::Tac, serial(1))).unwrap();
    }
}

#[tokio::test]
async fn a_card_that_does_not_log_our_type_is_not_taken_at_its_word() {
    let mut card = DES.card(1).with_log_counter(LogCounter::After).build().unwrap();
    let mut terminal = DES.psam_terminal(1).await;
    run(&mut DES.terminal(2), &mut card, &order(Type::CAPP_PURCHASE, 200)).await.unwrap();
    tear(&mut terminal, &mut card, &purchase(200), Tear::AfterCommit).await;
    serve_another_card(&mut terminal).await;

    let earlier = card.process(&"00B202C400".parse().unwrap()).unwrap();
    let mut log = [earlier, StatusWord::RECORD_NOT_FOUND.into()].into_iter();
    let state = recover(&mut terminal, answering(card, 0xB2, |_| log.next().unwrap())).await;
    assert!(
        matches!(state, State::Unknown { doubt: Doubt::LogAmbiguous, tac: Some(_) }),
        "{state}"
    );
}

#[tokio::test]
async fn a_psam_that_has_gone_on_leaves_the_receipt_unchecked() {
    let (mut card, mut terminal) = (DES.card(1).build().unwrap(), DES.psam_terminal(1).await);
    tear(&mut terminal, &mut card, &purchase(200), Tear::AfterCommit).await;
    serve_another_card(&mut terminal).await;
    let receipt = run(&mut terminal, &mut card, &purchase(200)).await.unwrap();
    assert!(receipt.is_recovered && receipt.is_unchecked);
    assert_eq!(balance(&mut card).await, 9_800);
}

#[tokio::test]
async fn a_lost_answer_of_the_psam_loses_no_money() {
    for (instruction, spent) in [(0x70, 0), (0x72, 200)] {
        let mut is_lost = true;
        let link =
            Tampered(
                DES.psam(1).build().unwrap(),
                move |command: &Command, response| match command.header().instruction.0
                    == instruction
                    && std::mem::take(&mut is_lost)
                {
                    true => Err(transport::Error::unknown(ErrorKind::Timeout, "no answer")),
                    false => Ok(response),
                },
            );
        let mut terminal = DES.terminal(1).with_sam(open_psam(link).await);
        let (mut card, order) =
            (DES.card(1).build().unwrap(), purchase(200).with_reference("sale"));

        let error = run(&mut terminal, &mut card, &order).await.unwrap_err();
        assert_eq!(matches!(error, Error::Unverified { .. }), spent > 0, "{error}");
        assert_eq!(balance(&mut card).await, 10_000 - spent);
        let receipt = run(&mut terminal, &mut card, &order).await.unwrap();
        assert_eq!((receipt.is_unchecked, balance(&mut card).await), (spent > 0, 9_800));
        serve_another_card(&mut terminal).await;
    }
}

#[tokio::test]
async fn an_unclear_answer_is_settled_while_the_card_is_there() {
    for answer in [StatusWord(0x6F00).into(), StatusWord(0x6901).into(), Response::ok([1, 2, 3])] {
        let mut card = DES.card(1).build().unwrap();
        let link = answering(&mut card, 0x54, |_| Response::clone(&answer));
        let receipt = run(&mut DES.terminal(1), link, &purchase(200)).await.unwrap();
        receipt.transaction.verify_tac(DES.0, &DES.card_key(KeyUsage::Tac, serial(1))).unwrap();
        assert_eq!(balance(&mut card).await, 9_800);
    }

    // On T=0 the debit is done by the time that its GET RESPONSE is refused.
    let mut card = DES.card(1).build().unwrap();
    card.set_protocol(Protocol::T0);
    let mut count = 0;
    let link = answering(&mut card, 0xC0, |response| {
        count += 1;
        if count == 3 { StatusWord::CONDITIONS_NOT_SATISFIED.into() } else { response }
    });
    run(&mut DES.terminal(1), WholeResponses::new(link), &purchase(200)).await.unwrap();
    assert!(count > 3);
}

#[tokio::test]
async fn a_failing_card_stays_pending_and_is_not_debited() {
    let (mut card, mut terminal) = (DES.card(1).build().unwrap(), DES.terminal(1));
    tear(&mut terminal, &mut card, &purchase(200), Tear::AfterCommit).await;
    let link = answering(&mut card, 0x5A, |_| StatusWord::NO_DIAGNOSIS.into());
    run(&mut terminal, link, &purchase(1)).await.unwrap_err();
    assert_eq!(
        (entries(&mut terminal).await[0].state, balance(&mut card).await),
        (State::Pending, 9_800)
    );
}

#[tokio::test]
async fn the_last_counter_value_and_a_restored_card_are_handled() {
    let account = card::Account::new().with_balance(500).with_counters(0, 0xFFFE);
    let (mut card, mut terminal) =
        (DES.card(1).with_purse(account).build().unwrap(), DES.terminal(1));
    tear(&mut terminal, &mut card, &purchase(200), Tear::AfterCommit).await;
    assert!(matches!(
        recover(&mut terminal, &mut card).await,
        State::Committed { tac: Some(_), .. }
    ));

    let mut card = DES.card(1).build().unwrap();
    run(&mut terminal, &mut card, &purchase(1)).await.unwrap();
    tear(&mut terminal, &mut card, &purchase(200), Tear::AfterCommit).await;
    let state = recover(&mut terminal, DES.card(1).build().unwrap()).await;
    assert_eq!(state, State::Unknown { doubt: Doubt::CounterWentBack, tac: None });
}

#[tokio::test]
async fn another_issuers_card_with_the_same_serial_settles_nothing() {
    let (mut card, mut terminal) = (DES.card(1).build().unwrap(), DES.terminal(1));
    tear(&mut terminal, &mut card, &purchase(200), Tear::AfterCommit).await;
    run(&mut terminal, DES.card(1).with_issuer([9; 8]).build().unwrap(), &purchase(200))
        .await
        .unwrap();
    assert_eq!(entries(&mut terminal).await[0].state, State::Pending);
}

#[tokio::test]
async fn a_torn_load_waits_for_the_pin_while_the_card_goes_on_paying() {
    let (mut card, mut terminal) = (DES.card(1).with_pin(&pin()).build().unwrap(), DES.terminal(1));
    card.tear(Tear::AfterCommit, 3);
    let mut tap = terminal.tap(&mut card).await.unwrap();
    tap.verify_pin(&pin()).await.unwrap();
    tap.run(&load(500)).await.unwrap_err();
    card.power_cycle();

    let mut tap = terminal.tap(&mut card).await.unwrap();
    tap.run(&purchase(1)).await.unwrap();
    assert!(matches!(tap.recover().await, Err(Error::PinRequired(_))));
    tap.verify_pin(&pin()).await.unwrap();
    assert!(matches!(tap.recover().await.unwrap()[0].state, State::Committed { .. }));
}

#[tokio::test]
async fn a_reference_runs_once_and_another_order_is_not_mistaken_for_it() {
    let (mut card, mut terminal) = (DES.card(1).build().unwrap(), DES.terminal(1));
    let first = run(&mut terminal, &mut card, &purchase(200).with_reference("A")).await.unwrap();
    let again = run(&mut terminal, &mut card, &purchase(200).with_reference("A")).await.unwrap();
    assert_eq!((again.transaction, again.is_recovered), (first.transaction, true));
    let other = run(&mut terminal, &mut card, &purchase(300).with_reference("A")).await;
    assert!(matches!(other, Err(Error::EarlierAttempt(_))));

    tear(&mut terminal, &mut card, &purchase(200).with_reference("B"), Tear::AfterCommit).await;
    let mut tap = terminal.tap(&mut card).await.unwrap();
    assert!(!tap.run(&purchase(200).with_reference("C")).await.unwrap().is_recovered);
    assert_eq!(tap.settled()[0].intent.reference.as_deref(), Some("B"));
    assert_eq!(balance(&mut card).await, 9_400);
}

#[tokio::test]
async fn a_person_frees_a_reference_or_lets_its_sale_stand() {
    for (resolution, left) in [
        (Resolution::Committed, 9_800),
        (Resolution::NotCommitted, 9_600),
        (Resolution::Refunded, 9_600),
    ] {
        let (mut card, mut terminal) = (DES.card(1).build().unwrap(), DES.psam_terminal(1).await);
        let sale = purchase(200).with_reference("sale");
        tear(&mut terminal, &mut card, &sale, Tear::AfterCommit).await;
        serve_another_card(&mut terminal).await;
        let no_log = answering(&mut card, 0xB2, |_| StatusWord::FILE_NOT_FOUND.into());
        assert!(matches!(recover(&mut terminal, no_log).await, State::Unknown { .. }));
        let blocked = run(&mut terminal, &mut card, &sale).await;
        assert!(matches!(blocked, Err(Error::EarlierAttempt(entry)) if entry.needs_review()));

        terminal.journal_mut().unwrap().resolve(1, resolution).await.unwrap();
        let receipt = run(&mut terminal, &mut card, &sale).await.unwrap();
        assert_eq!(receipt.is_recovered, resolution == Resolution::Committed);
        assert!(run(&mut terminal, &mut card, &sale).await.unwrap().is_recovered);
        assert_eq!(balance(&mut card).await, left);
    }
}

#[tokio::test]
async fn a_card_that_can_never_be_settled_pays_again_once_it_is_resolved() {
    let (mut card, mut terminal) = (DES.card(1).build().unwrap(), DES.terminal(1));
    tear(&mut terminal, &mut card, &purchase(200), Tear::AfterCommit).await;
    let mut link = answering(card, 0x5A, |_| Response::ok([1, 2, 3]));
    run(&mut terminal, &mut link, &purchase(200)).await.unwrap_err();
    terminal.journal_mut().unwrap().resolve(1, Resolution::Committed).await.unwrap();
    let receipt = run(&mut terminal, &mut link, &purchase(200)).await.unwrap();
    assert_eq!(receipt.transaction.balance.fen(), 9_600);
}

#[tokio::test]
async fn a_wrong_tac_is_marked_when_only_the_psam_could_settle_it() {
    let mut card = DES.card(1).build().unwrap();
    let mut terminal = DES.psam_terminal(1).await.with_tac_key(DES.master(KeyUsage::Tac));
    tear(&mut terminal, &mut card, &purchase(200), Tear::AfterCommit).await;
    let no_log = answering(card, 0xB2, |_| StatusWord::FILE_NOT_FOUND.into());
    let state = recover(&mut terminal, answering(no_log, 0x5A, flip(7))).await;
    assert_eq!(state.reason(), Some("wrong-tac"));
}

/// A host that notes what it is told, and cannot confirm once its notes say "down".
struct Bank(SoftwareHost, Arc<Mutex<Vec<&'static str>>>);

#[async_trait]
impl Host for Bank {
    async fn authorize(
        &mut self,
        card: Option<&ApplicationData>,
        proposal: &Proposal,
    ) -> Result<(Timestamp, TransactionMac), Error> {
        self.1.lock().unwrap().push("authorize");
        let time = Timestamp::from_unix(2_000_000_000).unwrap();
        let mut proposal = *proposal;
        proposal.time = time;
        self.0.authorize(card, &proposal).await
    }

    async fn confirm(
        &mut self,
        card: Option<&ApplicationData>,
        proposal: &Proposal,
        transaction: &Transaction,
    ) -> Result<(), Error> {
        self.1.lock().unwrap().push("confirm");
        if self.1.lock().unwrap().contains(&"down") {
            return Err(Error::Host("no route".into()));
        }
        self.0.confirm(card, proposal, transaction).await
    }

    async fn cancel(&mut self, _: Option<&ApplicationData>, _: &Proposal) {
        self.1.lock().unwrap().push("cancel");
    }
}

#[tokio::test]
async fn the_host_learns_what_became_of_a_torn_load() {
    for (moment, expected) in [(Tear::BeforeCommit, "cancel"), (Tear::AfterCommit, "confirm")] {
        let told = Arc::default();
        let mut terminal = DES.terminal(1).with_host(Bank(DES.host(), Arc::clone(&told)));
        let mut card = DES.card(1).build().unwrap();
        tear(&mut terminal, &mut card, &load(500), moment).await;
        assert_eq!(recover(&mut terminal, &mut card).await.reason(), None);
        assert_eq!(*told.lock().unwrap(), ["authorize", expected]);
    }
}

#[tokio::test]
async fn a_load_that_the_host_has_not_heard_of_is_marked_for_review() {
    let bank = Bank(DES.host(), Arc::new(Mutex::new(vec!["down"])));
    let mut terminal = DES.terminal(1).with_host(bank).with_tac_key(DES.master(KeyUsage::Tac));
    let mut card = DES.card(1).build().unwrap();
    tear(&mut terminal, &mut card, &load(500), Tear::AfterCommit).await;
    assert_eq!(recover(&mut terminal, &mut card).await.reason(), Some("unchecked"));
}
