//! Power is cut at each command of each flow.

use chipwire_cmap::{Error, Flow, SYSTEM_SERVICE};
use chipwire_emulator::{Card, Tear};
use chipwire_transport::Outcome;

use crate::bench::*;

#[test]
fn a_torn_flow_leaves_the_old_card_or_the_new_one() {
    let mut tears = 0;
    for cipher in CIPHERS {
        for (index, (name, flow)) in every_flow(cipher).into_iter().enumerate() {
            let again = || every_flow(cipher).into_iter().nth(index).unwrap().1;
            let mut bench = Bench::furnished(cipher);
            let old = bench.image();
            bench.run(flow).unwrap();
            let new = bench.image();

            for moment in [Tear::BeforeCommit, Tear::AfterCommit] {
                let mut is_new = Vec::new();
                loop {
                    bench.card = Card::from_image(&old).unwrap();
                    bench.card.tear(moment, is_new.len());
                    let Err(error) = bench.run(again()) else { break };
                    assert!(
                        matches!(error, Error::Transport(e) if e.outcome() == Outcome::Unknown)
                    );

                    bench.card.power_cycle();
                    is_new.push(bench.image() == new);
                    if bench.image() == old {
                        bench.run(again()).unwrap();
                    }
                    assert!(bench.image() == new, "{name}: a mixture after {}", is_new.len());
                }
                tears += is_new.len();
                assert_eq!(is_new.pop(), Some(moment == Tear::AfterCommit), "{name}");
                assert!(!is_new.contains(&true), "{name}: only the last command commits");
            }
        }
    }
    assert_eq!(tears, 120);
}

#[test]
fn a_token_tells_which_key_a_torn_card_has() {
    for cipher in CIPHERS {
        for (moment, has_new_key) in [(Tear::BeforeCommit, false), (Tear::AfterCommit, true)] {
            let mut bench = Bench::new(cipher);
            bench.card.tear(moment, 2);
            bench.run(Flow::set_card_key(cipher, &INITIAL_KEY, &CARD_KEY).unwrap()).unwrap_err();
            bench.card.power_cycle();

            let before = bench.image();
            let token = bench.token(SYSTEM_SERVICE).unwrap();
            assert_eq!(token.is_made_with(&CARD_KEY), has_new_key);
            assert_eq!(token.is_made_with(&INITIAL_KEY), !has_new_key);
            assert!(bench.image() == before);
        }
    }
}
