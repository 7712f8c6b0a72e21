//! The least host that can manage a card: SCP03 with AES-128, with or without command MACs.

use chipwire_apdu::tlv::{self, Writer};
use chipwire_apdu::{Command, Response};
use chipwire_crypto::{Aes, SecretKey};
use chipwire_emulator::Card;
use chipwire_emulator::gp::Profile;
use chipwire_testkit::{bytes, command, to_hex};

pub(super) const TEST_KEY: [u8; 16] = *b"@ABCDEFGHIJKLMNO";
pub(super) const ISSUER: &str = "A000000151000000";
pub(super) const FILE: &str = "F000000001";
pub(super) const MODULE: &str = "F00000000101";
pub(super) const APP: &str = "F00000000102";

pub(super) struct Host {
    pub(super) card: Card,
    /// The session's MAC key and the last MAC, while commands get one.
    session: Option<(SecretKey<Aes>, Vec<u8>)>,
    dek: SecretKey<Aes>,
}

impl Host {
    /// A host that has not authenticated.
    pub(super) fn before(profile: Profile) -> Self {
        Self::with_card(profile.build().unwrap())
    }

    pub(super) fn with_card(card: Card) -> Self {
        Self { card, session: None, dek: aes(&TEST_KEY) }
    }

    /// A host in a session with the issuer's domain of an SCP03 card.
    pub(super) fn new() -> Self {
        Self::of(Profile::scp03())
    }

    pub(super) fn of(profile: Profile) -> Self {
        let mut host = Self::before(profile);
        host.enter(ISSUER, &TEST_KEY);
        host
    }

    #[track_caller]
    pub(super) fn enter(&mut self, domain: &str, key: &[u8; 16]) {
        assert!(matches!(self.select(domain), 0x9000 | 0x6283));
        assert_eq!(self.authenticate(key, 0x01), 0x9000);
    }

    pub(super) fn select(&mut self, aid: &str) -> u16 {
        self.session = None;
        self.status("00A40400", &bytes(aid))
    }

    /// Goes on to EXTERNAL AUTHENTICATE even if the card's cryptogram shows another key.
    pub(super) fn authenticate(&mut self, key: &[u8; 16], level: u8) -> u16 {
        self.session = None;
        let answer = self.send("80500000", &[7; 8]);
        if !answer.status().is_success() {
            return answer.status().0;
        }
        let context = [&[7; 8], &answer.data()[13..21]].concat();
        let derive = |key: &SecretKey<Aes>, purpose, bits| {
            key.cmac(&[&[0; 11], &[purpose, 0, 0, bits, 1], &context])
        };
        self.dek = aes(key);
        let mac_key = aes(derive(&self.dek, 0x06, 128).as_bytes());
        let cryptogram = derive(&mac_key, 0x01, 64).first::<8>();
        self.session = Some((mac_key, vec![0; 16]));
        let status = self.status(&format!("8082{level:02X}00"), &cryptogram);
        self.session.take_if(|_| level == 0 || status != 0x9000);
        status
    }

    pub(super) fn wrap(&mut self, header: &str, data: &[u8]) -> Command {
        let plain = command(header).with_ne(256);
        let Some((key, chain)) = &mut self.session else { return plain.with_data(data) };
        let [class, rest @ ..] = plain.header().to_bytes();
        let len = u8::try_from(data.len() + 8).unwrap();
        let mac = key.cmac(&[chain, &[class & 0x80 | 0x04], &rest, &[len], data]);
        *chain = mac.as_bytes().to_vec();
        let class = plain.header().class.with_secure(true);
        plain.with_class(class).with_data([data, &mac.first::<8>()].concat())
    }

    pub(super) fn send(&mut self, header: &str, data: &[u8]) -> Response {
        let command = self.wrap(header, data);
        self.card.process(&command).unwrap()
    }

    pub(super) fn status(&mut self, header: &str, data: &[u8]) -> u16 {
        self.send(header, data).status().0
    }

    /// The data of an answer that must be a success, in hex.
    #[track_caller]
    pub(super) fn ok(&mut self, header: &str, data: &[u8]) -> String {
        let answer = self.send(header, data);
        assert!(answer.status().is_success(), "{header}: {answer}");
        to_hex(answer.data())
    }

    /// Sends the blocks of `data`, and returns the first refusal or the last answer.
    pub(super) fn send_blocks(&mut self, data: &[u8], size: usize) -> Response {
        let (last, mut answer) = (data.len().div_ceil(size) - 1, Response::ok([]));
        for (number, block) in data.chunks(size).enumerate() {
            if answer.status().is_success() {
                let p1 = if number == last { 0x80 } else { 0 };
                answer = self.send(&format!("80E8{p1:02X}{:02X}", number % 256), block);
            }
        }
        answer
    }

    #[track_caller]
    pub(super) fn load(&mut self, aid: &str, code: &[u8]) -> u16 {
        self.ok("80E60200", &fields(&[aid, "", "", "", ""]));
        self.send_blocks(&object(0xC4, code), 200).status().0
    }

    /// Installs `aid` from [`MODULE`], which is loaded if need be.
    pub(super) fn install(&mut self, p1: &str, aid: &str, privileges: &str) -> u16 {
        if !self.list("20").contains(&FILE.to_owned()) {
            assert_eq!(self.load(FILE, &package(FILE, &[MODULE], &[])), 0x9000);
        }
        let data = fields(&[FILE, MODULE, aid, privileges, "C9020102", ""]);
        self.status(&format!("80E6{p1}00"), &data)
    }

    pub(super) fn delete(&mut self, p2: &str, aid: &str) -> u16 {
        self.status(&format!("80E400{p2}"), &object(0x4F, &bytes(aid)))
    }

    /// The AIDs that GET STATUS lists for `p1`, from all its pages.
    pub(super) fn list(&mut self, p1: &str) -> Vec<String> {
        let mut page = self.send(&format!("80F2{p1}02"), &[0x4F, 0]);
        let mut data = page.data().to_vec();
        while page.status().0 == 0x6310 {
            page = self.send(&format!("80F2{p1}03"), &[0x4F, 0]);
            data.extend(page.data());
        }
        let aid = |entry: tlv::Tlv<'_>| to_hex(tlv::find(entry.value(), &[0x4F]).unwrap().unwrap());
        tlv::Reader::new(&data).map(|entry| aid(entry.unwrap())).collect()
    }

    /// The object `tag` of the entry that GET STATUS has for `aid`.
    #[track_caller]
    pub(super) fn attribute(&mut self, p1: &str, aid: &str, tag: u32) -> String {
        let entry = bytes(&self.ok(&format!("80F2{p1}02"), &object(0x4F, &bytes(aid))));
        to_hex(tlv::find(&entry, &[0xE3, tag]).unwrap().unwrap())
    }

    /// The data of a PUT KEY that brings `count` copies of an AES key.
    pub(super) fn key_data(&self, version: u8, key: &[u8; 16], count: usize) -> Vec<u8> {
        let field =
            [&[0x88, 16][..], &self.dek.encrypt_block(*key), &[3], &aes(key).check_value().0];
        [vec![version], field.concat().repeat(count)].concat()
    }

    pub(super) fn put_keys(&mut self, old: u8, version: u8, key: &[u8; 16]) -> u16 {
        self.status(&format!("80D8{old:02X}81"), &self.key_data(version, key, 3))
    }

    pub(super) fn image(&self) -> Vec<u8> {
        self.card.to_image().unwrap().expose_secret().to_vec()
    }
}

pub(super) fn aes(key: &[u8]) -> SecretKey<Aes> {
    SecretKey::from_slice(key).unwrap()
}

pub(super) fn object(tag: u32, value: &[u8]) -> Vec<u8> {
    Writer::new().put(tag, value).as_bytes().to_vec()
}

/// Each of the hex `values` after its length.
pub(super) fn fields(values: &[&str]) -> Vec<u8> {
    let field = |value: &&str| Writer::new().put_untagged(bytes(value)).as_bytes().to_vec();
    values.iter().flat_map(field).collect()
}

pub(super) fn component(tag: u8, body: &[u8]) -> Vec<u8> {
    [&[tag][..], &u16::try_from(body.len()).unwrap().to_be_bytes(), body].concat()
}

/// A package of version 1.2 that has no code. Each import is an AID and its minor and major version.
pub(super) fn package(aid: &str, modules: &[&str], imports: &[(&str, [u8; 2])]) -> Vec<u8> {
    let list =
        |items: Vec<Vec<u8>>| [vec![items.len().try_into().unwrap()], items.concat()].concat();
    let imports = imports.iter().map(|(aid, version)| [version.to_vec(), fields(&[aid])].concat());
    let modules = modules.iter().map(|aid| [fields(&[aid]), vec![0, 0]].concat());
    [
        component(1, &[bytes("DECAFFED 0102 04 0201"), fields(&[aid])].concat()),
        component(4, &list(imports.collect())),
        component(3, &list(modules.collect())),
    ]
    .concat()
}
