use chipwire_apdu::Command;
use chipwire_crypto::{Padding, SecretKey, TripleDes};
use chipwire_emulator::gp::{Credentials, Curve, Profile};
use chipwire_emulator::{Card, Error};
use chipwire_testkit::{bytes, command};
use sha2::{Digest, Sha256};

use super::host::{APP, Host, ISSUER, TEST_KEY, aes, object};

#[test]
fn management_needs_a_channel_and_get_data_does_not() {
    let mut host = Host::before(Profile::scp03());
    for header in
        ["80F28002", "80E60200", "80E80000", "80E40000", "80D80081", "80E28000", "80F08007"]
    {
        assert_eq!(host.status(header, &[]), 0x6982, "{header}");
    }
    assert_eq!(host.status("84820100", &[0; 16]), 0x6985);
    assert_eq!(host.status("80CA0066", &[]), 0x9000);
    assert_eq!(host.status("80500500", &[0; 8]), 0x6A88);
    assert_eq!(host.status("80120000", &[]), 0x6D00);
    assert_eq!(host.status("A0CA0066", &[]), 0x6E00);
}

#[test]
fn a_wrong_missing_or_replayed_mac_ends_the_channel() {
    let spoilers: [fn(&mut Host) -> Command; 3] = [
        |host| host.wrap("80F28002", &[]).with_data([0; 8]),
        |_| command("80F28002024F00"),
        |host| {
            let once = host.wrap("80F28002", &[]);
            assert!(host.card.process(&once).unwrap().status().is_success());
            once
        },
    ];
    for spoil in spoilers {
        let mut host = Host::new();
        let spoiled = spoil(&mut host);
        assert_eq!(host.card.process(&spoiled).unwrap().status().0, 0x6982);
        assert_eq!(host.status("80F28002", &[]), 0x6982);
        host.enter(ISSUER, &TEST_KEY);
        assert_eq!(host.status("80F28002", &[]), 0x9000);
    }
}

#[test]
fn a_refusal_keeps_the_channel_and_a_selection_ends_it() {
    let mut host = Host::new();
    assert_eq!(host.delete("00", APP), 0x6A88);
    assert_eq!(host.status("80F28002", &[]), 0x9000);
    host.card.process(&command("00A4040000")).unwrap();
    assert_eq!(host.status("80F28002", &[]), 0x6982);
}

#[test]
fn failed_authentications_block_the_card_for_good() {
    let mut host = Host::before(Profile::scp03().with_authentication_limit(3));
    // A success gives every try back, and an INITIALIZE UPDATE alone costs none.
    for _ in 0..2 {
        assert_eq!([0; 2].map(|_| host.authenticate(&[1; 16], 0x01)), [0x6300; 2]);
        assert_eq!(host.status("80500000", &[0; 8]), 0x9000);
        assert_eq!(host.authenticate(&TEST_KEY, 0x01), 0x9000);
    }
    assert_eq!([0; 3].map(|_| host.authenticate(&[1; 16], 0x01)), [0x6300; 3]);
    host.card = Card::from_image(&host.image()).unwrap();
    assert_eq!(host.authenticate(&TEST_KEY, 0x01), 0x6983);
}

#[test]
fn the_options_decide_the_levels_and_the_challenge() {
    for (options, level, status) in [
        (0x00, 0x03, 0x9000),
        (0x00, 0x11, 0x6A86),
        (0x20, 0x13, 0x9000),
        (0x20, 0x33, 0x6A86),
        (0x70, 0x02, 0x6A86),
        (0x71, 0x01, 0x6700),
    ] {
        let mut host = Host::before(Profile::scp03().with_options(options));
        assert_eq!(host.authenticate(&TEST_KEY, level), status, "i={options:02X} at {level:02X}");
    }
}

#[test]
fn a_spent_sequence_counter_opens_no_channel() {
    for profile in [
        Profile::scp02().with_sequence_counter(0xFFFF),
        Profile::scp03().with_sequence_counter(0xFF_FFFF),
    ] {
        assert_eq!(Host::before(profile).status("80500000", &[0; 8]), 0x6985);
    }
}

#[test]
fn scp02_follows_its_options_on_any_logical_channel() {
    let (enc, mac) = ([0x11; 16], TEST_KEY);
    for (options, [select, plain, secure]) in [0x04, 0x05, 0x06, 0x07, 0x14, 0x15, 0x17, 0x57]
        .into_iter()
        .zip([[0x00, 0x80, 0x84], [0x02, 0x82, 0x86], [0x41, 0xC1, 0xE1]].into_iter().cycle())
    {
        let profile = Profile::scp02().with_options(options).with_keys(&enc, &mac, &mac);
        let mut card = profile.with_sequence_counter(0x0102).build().unwrap();
        let mut send = |header: [u8; 4], data: &[u8]| {
            let [class, instruction, p1, p2] = header;
            let answer = card.process(&Command::new(class, instruction, p1, p2).with_data(data));
            assert_eq!(
                answer.as_ref().unwrap().status().0,
                0x9000,
                "i={options:02X}, {header:02X?}"
            );
            answer.unwrap().into_data()
        };
        let session_key = |key: &[u8; 16], purpose| {
            let mut data = [[0x01, purpose, 0x01, 0x02], [0; 4], [0; 4], [0; 4]].concat();
            SecretKey::<TripleDes>::new(key).encrypt_cbc(&[], &mut data).unwrap();
            SecretKey::<TripleDes>::from_slice(&data).unwrap()
        };
        let s_mac = session_key(if options & 0x01 == 0 { &enc } else { &mac }, 0x01);
        let mut last = None;
        let mut protect = |rest: [u8; 3], data: &[u8]| {
            let len = u8::try_from(data.len()).unwrap();
            let (class, len) = if options & 0x02 == 0 { (0x84, len + 8) } else { (0x80, len) };
            let icv = match last {
                Some(mac) if options & 0x10 != 0 => s_mac.first_des_key().encrypt_block(mac),
                mac => mac.unwrap_or([0; 8]),
            };
            let mac =
                s_mac.retail_mac_with(icv, Padding::Method2, &[&[class], &rest, &[len], data]);
            [data, last.insert(mac.first::<8>())].concat()
        };

        send([select, 0xA4, 0x04, 0], &bytes(ISSUER));
        let answer = send([plain, 0x50, 0, 0], &[7; 8]);
        let cryptogram = session_key(&enc, 0x82).cbc_mac(&[&answer[12..20], &[7; 8]]);
        send([secure, 0x82, 0x01, 0], &protect([0x82, 0x01, 0], cryptogram.as_bytes()));
        let counter = send([secure, 0xCA, 0, 0xC1], &protect([0xCA, 0, 0xC1], &[]));
        assert_eq!(counter, [0xC1, 2, 0x01, 0x03]);
    }
}

#[test]
fn scp11_takes_only_a_whole_chain_under_its_own_authority() {
    let [ours, foreign] = [0; 2].map(|_| Credentials::generate(Curve::P256).unwrap());
    let mut card = Profile::scp11(&ours).build().unwrap();
    let mut send =
        |header, data: &[u8]| card.process(&command(header).with_data(data)).unwrap().status().0;
    let [issuer, leaf] = ours.host_certificates() else { panic!("a chain of two") };
    let point = &leaf[leaf.windows(4).position(|it| it == [0x03, 0x42, 0, 4]).unwrap() + 3..][..65];
    let request = |point: &[u8]| {
        [bytes("A60D 90021101 95013C 800188 810110"), object(0x5F49, point)].concat()
    };

    assert_eq!(send("80820111", &request(point)), 0x6985, "no certificate");
    assert_eq!(send("802A0190", &foreign.host_certificates()[0]), 0x6600, "another root");
    assert_eq!(send("802A0110", leaf), 0x6600, "a gap in the chain");
    assert_eq!(send("802A0110", issuer), 0x6600, "an authority as the host");
    assert_eq!(
        [issuer, leaf].map(|it| send("802A0190", it)),
        [0x9000, 0x6600],
        "a host as authority"
    );
    assert_eq!(send("802A0190", issuer), 0x9000);
    assert_eq!(send("80820111", &request(point)), 0x6985, "half a chain");
    assert_eq!(send("802A0210", leaf), 0x6A88, "another key version");

    let off_curve = [&point[..64], &[point[64] ^ 1]].concat();
    for (point, status) in [(off_curve.as_slice(), 0x6A80), (point, 0x9000)] {
        assert_eq!([send("802A0190", issuer), send("802A0110", leaf)], [0x9000; 2]);
        assert_eq!(send("80820111", &request(point)), status);
    }
}

#[test]
fn the_allow_list_is_that_of_the_chains_own_authority() {
    let credentials = Credentials::generate(Curve::P256).unwrap();
    let mut host = Host::of(Profile::scp11(&credentials));
    let other = p256::SecretKey::from_slice(&[1; 32]).unwrap().public_key().to_sec1_bytes();
    host.ok("80D80020", &[vec![1], object(0xB0, &other), bytes("F00100 00")].concat());
    host.ok("80E29000", &bytes("A604 83021001 7003 930101"));
    host.select(ISSUER);
    for last in ["802A0110", "802A0120"] {
        host.ok("802A0190", &credentials.host_certificates()[0]);
        assert_eq!(host.status(last, &credentials.host_certificates()[1]), 0x6640);
    }
}

#[test]
fn scp11_puts_the_identities_into_its_keys() {
    let (own, ephemeral) = ([0x11; 32], [0x22; 32]);
    let mut host = Host::new();
    let mut encrypted = own;
    aes(&TEST_KEY).encrypt_cbc(&[], &mut encrypted).unwrap();
    host.ok("80D80013", &[vec![1], object(0xB1, &encrypted), bytes("F00100 00")].concat());
    host.ok("80E29000", &bytes("420142 45024545"));
    host.select(ISSUER);
    host.card.queue_random(&ephemeral);

    let key = |scalar: &[u8]| p256::SecretKey::from_slice(scalar).unwrap();
    let ours = key(&[0x33; 32]);
    let point = object(0x5F49, &ours.public_key().to_sec1_bytes());
    let request = [bytes("A611 90021104 950134 800188 810110 84028484"), point].concat();
    let answer = bytes(&host.ok("80880113", &request));

    let mut digest = Sha256::new();
    for scalar in [ephemeral, own] {
        digest.update(ours.diffie_hellman(&key(&scalar).public_key()).raw_secret_bytes());
    }
    let keys = digest.chain_update(bytes("00000001 348810 028484 0142 024545")).finalize();
    let (card_key, receipt) = answer.split_at(68);
    assert_eq!(receipt, object(0x86, aes(&keys[..16]).cmac(&[&request, card_key]).as_bytes()));
}

#[test]
fn an_impossible_profile_says_what_is_wrong() {
    for (profile, hint) in [
        (Profile::scp01().with_options(0x55), "i=05"),
        (Profile::scp02().with_options(0x1A), "bit 04"),
        (Profile::scp03().with_options(0x40), "S16"),
        (Profile::scp02().with_sequence_counter(0x1_0000), "sequence counter"),
        (Profile::scp03().with_key_version(0x73), "DAP"),
        (Profile::scp03().with_aid("A0".parse().unwrap()), "5 bytes"),
    ] {
        let error = profile.build().unwrap_err();
        assert!(matches!(error, Error::Profile(text) if text.contains(hint)), "{error}");
    }
    assert!(matches!(Profile::scp02().with_key(&[1; 32]).build(), Err(Error::Crypto(_))));
    assert!(!format!("{:?}", Profile::scp02().with_key(&[0x7B; 16])).contains("123"));
}
