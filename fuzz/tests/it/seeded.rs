use std::panic::catch_unwind;

use chipwire_apdu::{Command, StatusWord};
use chipwire_emulator::{Applet, Card, Context, Reply};
use chipwire_fuzz::{TARGETS, Target, forbid_caught_panics};
use chipwire_testkit::to_hex;

/// Xorshift, so that every run tries the same inputs.
struct Random(usize);

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        self.0 % limit
    }

    fn mutate(&mut self, seed: &[u8]) -> Vec<u8> {
        let mut input = seed.to_vec();
        for _ in 0..=self.below(3) {
            let (place, byte) = (self.below(input.len() + 1), self.below(256).to_le_bytes()[0]);
            match (self.below(4), input.get_mut(place)) {
                (0, Some(_)) => drop(input.remove(place)),
                (1 | 2, Some(old)) => *old = byte,
                _ => input.insert(place, byte),
            }
        }
        input
    }
}

fn survives(target: Target, mutations: usize) {
    let (seeds, mut random) = (target.seeds(), Random(0x5EED));
    // A host flow has seeds for each of its exchanges. An odd stride takes some of each kind.
    let stride = (seeds.len() / 200) | 1;
    let seeds: Vec<_> = seeds.into_iter().step_by(stride).collect();
    let mutated = seeds.iter().cycle().take(mutations).map(|seed| random.mutate(seed));
    for input in seeds.iter().cloned().chain(mutated) {
        let outcome = catch_unwind(|| target.check(&input));
        assert!(outcome.is_ok(), "{} fails on {}", target.name(), to_hex(&input));
    }
}

macro_rules! survive {
    ($($(#[$condition:meta])? $name:ident: $target:ident, $mutations:literal;)*) => {$(
        #[test]
        $(#[$condition])?
        fn $name() {
            survives(chipwire_fuzz::$target, $mutations);
        }
    )*};
}

survive! {
    apdu: APDU, 1000;
    card_data: CARD_DATA, 500;
    load_file: LOAD_FILE, 200;
    #[cfg(unix)]
    serial: SERIAL, 60;
    scripts: SCRIPTS, 300;
    tables: TABLES, 100;
    image: IMAGE, 50;
    gp_card: GP_CARD, 40;
    applets: APPLETS, 80;
    gp_host: GP_HOST, 30;
    purse_host: PURSE_HOST, 60;
    cmap_host: CMAP_HOST, 60;
    terminal_host: TERMINAL_HOST, 10;
}

#[test]
fn every_target_has_a_binary() {
    let manifest = include_str!("../../Cargo.toml");
    for target in TARGETS {
        assert!(manifest.contains(&format!("fuzz_targets/{}.rs", target.name())));
    }
}

#[test]
fn a_panic_that_the_emulator_catches_is_a_finding() {
    struct Faulty;
    impl Applet for Faulty {
        fn process(&mut self, _: &mut Context<'_>, _: &Command) -> Reply {
            panic!("a bug in an applet")
        }
    }
    let work = || {
        let mut card = Card::bare().unwrap();
        card.bind("faulty", || Faulty);
        card.install("F001020304".parse().unwrap(), "faulty", &[]).unwrap();
        let answer = card.process(&Command::new(0x80, 0x01, 0, 0)).unwrap();
        assert_eq!(answer.status(), StatusWord::NO_DIAGNOSIS);
    };
    let finding = catch_unwind(|| forbid_caught_panics(work)).unwrap_err();
    assert_eq!(finding.downcast_ref(), Some(&"a panic was caught"));
}
