//! Just enough of a 3DES terminal to drive the applets, with one key for everything.

use chipwire_apdu::iso7816::Sfi;
use chipwire_crypto::{Des, Padding, Pin, SecretKey, TripleDes};
use chipwire_emulator::Card;
use chipwire_emulator::purse::{Account, KeyKind, Profile};
use chipwire_testkit::{array, bytes, command, to_hex};

pub(super) const KEY: &str = "404142434445464748494A4B4C4D4E4F";
pub(super) const TERMINAL: &str = "0000000000AA";
pub(super) const TIME: &str = "20260102030405";
pub(super) const SELECT: &str = "00A4040009A00000000386980701";
pub(super) const VERIFY: &str = "0020000003123456";
pub(super) const BALANCE: &str = "805C000204";

pub(super) fn key() -> SecretKey<TripleDes> {
    SecretKey::<TripleDes>::new(&array(KEY))
}

/// 10.00 in the purse and in the deposit, every key, and files for compound purchases.
pub(super) fn profile() -> Profile {
    use KeyKind::*;
    let account = Account::new().with_balance(1000).with_max_balance(5000);
    [Purchase, Load, Unload, Update, Tac, Maintenance, PinUnblock, PinReload, Master]
        .into_iter()
        .fold(Profile::new([7; 10]), |profile, kind| profile.with_key(kind, 0, 1, &key()))
        .with_purse(account)
        .with_deposit(account)
        .with_record(Sfi::of::<0x19>(), bytes("AA03000000"))
        .with_record(Sfi::of::<0x19>(), bytes("BB03010000"))
        .with_cyclic_file(Sfi::of::<0x1E>(), 2, 2)
}

pub(super) fn card() -> Card {
    profile().build().unwrap()
}

pub(super) fn card_with_pin() -> Card {
    profile().with_pin(&Pin::packed("123456").unwrap()).build().unwrap()
}

/// The response in hex.
#[track_caller]
pub(super) fn send(card: &mut Card, sent: &str) -> String {
    card.process(&command(sent)).unwrap().to_string()
}

/// The data of a response that must be a success.
#[track_caller]
pub(super) fn ask(card: &mut Card, sent: &str) -> String {
    let response = send(card, sent);
    response.strip_suffix("9000").unwrap_or_else(|| panic!("{sent}: {response}")).to_owned()
}

pub(super) fn mac(key: &SecretKey<Des>, message: &str) -> String {
    to_hex(key.cbc_mac(&[&bytes(message)]).first::<4>())
}

fn session_key(input: &str) -> SecretKey<Des> {
    SecretKey::<Des>::new(&key().encrypt_block(array(input)))
}

pub(super) fn initialize(parameters: &str, amount: u32) -> String {
    format!("8050{parameters}0B00{amount:08X}{TERMINAL}")
}

/// Initialises a transaction of type `kind`, and returns the command that commits it.
#[track_caller]
pub(super) fn begin(card: &mut Card, kind: u8, amount: u32) -> String {
    let parameters =
        ["", "0001", "0002", "0501", "0201", "0101", "0102", "", "", "0302"][usize::from(kind)];
    if kind == 7 {
        let answer = ask(card, &format!("805004010700{TERMINAL}"));
        let session = session_key(&format!("{}{}8000", &answer[22..30], &answer[8..12]));
        let mac2 = mac(&session, &format!("{amount:06X}07{TERMINAL}{TIME}"));
        return format!("805800000E{amount:06X}{TIME}{mac2}");
    }
    let answer = ask(card, &initialize(parameters, amount));
    let (counter, terms) = (&answer[8..12], format!("{amount:08X}{kind:02X}{TERMINAL}{TIME}"));
    if kind > 3 {
        let mac1 = mac(&session_key(&format!("{}{counter}0001", &answer[22..30])), &terms);
        return format!("805401000F00000001{TIME}{mac1}");
    }
    let mac2 = mac(&session_key(&format!("{}{counter}8000", &answer[16..24])), &terms);
    format!("{}0B{TIME}{mac2}", if kind == 3 { "80540300" } else { "80520000" })
}

/// A whole transaction, and the data that ends it.
#[track_caller]
pub(super) fn transact(card: &mut Card, kind: u8, amount: u32) -> String {
    let last = begin(card, kind, amount);
    ask(card, &last)
}

/// Gets a challenge, and returns the command with its MAC.
pub(super) fn sign(card: &mut Card, header: &str, data: &str) -> String {
    let iv = array(&(ask(card, "0084000004") + "00000000"));
    let signed = format!("{header}{:02X}{data}", data.len() / 2 + 4);
    let mac = key().retail_mac_with(iv, Padding::Method2, &[&bytes(&signed)]);
    signed + &to_hex(mac.first::<4>())
}

pub(super) fn send_signed(card: &mut Card, header: &str, data: &str) -> String {
    let signed = sign(card, header, data);
    send(card, &signed)
}

pub(super) fn send_forged(card: &mut Card, header: &str, data: &str) -> String {
    let signed = sign(card, header, data);
    send(card, &spoil(&signed))
}

pub(super) fn encrypt(data: &str) -> String {
    let framed = bytes(&format!("{:02X}{data}", data.len() / 2));
    let mut padded = Padding::Method2.pad(key().cipher(), &framed);
    key().encrypt_ecb(&mut padded).unwrap();
    to_hex(padded)
}

/// `command` with its last bit turned.
pub(super) fn spoil(command: &str) -> String {
    let mut spoilt = bytes(command);
    *spoilt.last_mut().unwrap() ^= 1;
    to_hex(spoilt)
}
