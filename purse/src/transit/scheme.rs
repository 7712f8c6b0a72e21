use core::fmt;

use chipwire_apdu::Aid;

/// The applications that are looked for by name, in the order in which they are reported.
pub(super) const APPLICATIONS: [(Aid, Scheme); 8] = [
    (Aid::from_array(*b"\xA0\x00\x00\x06\x32\x01\x01\x05"), Scheme::TUnion),
    // For cards that have SM4 alone.
    (Aid::from_array(*b"\xA0\x00\x00\x06\x32\x01\x01\x07"), Scheme::TUnion),
    (Aid::from_array(*b"\xA0\x00\x00\x00\x03\x86\x98\x07\x01"), Scheme::CityUnion),
    (Aid::from_array(*b"PAY.SZT"), Scheme::Shenzhen),
    (Aid::from_array(*b"AP1.WHCTC"), Scheme::Wuhan),
    (Aid::from_array(*b"PAY.APPY"), Scheme::Lingnan),
    (Aid::from_array(*b"\xB0\xC4\xC3\xC5\xCD\xA8\xC7\xAE\xB0\xFC"), Scheme::Macau),
    (Aid::from_array(*b"\x15\x35\x20\x08\x01"), Scheme::Report),
];

/// Lingnan's cards keep the money in a second application.
pub(super) const LINGNAN_PURSE: Aid = Aid::from_array(*b"PAY.TICL");

/// A family of cards, which says where a purse keeps its number and dates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Scheme {
    /// China T-Union.
    TUnion,
    /// City Union, and the bank and campus cards that share the standard's own AID with it.
    CityUnion,
    /// Shenzhen Tong.
    Shenzhen,
    /// Beijing's Yikatong.
    Beijing,
    /// Wuhan Tong.
    Wuhan,
    /// Lingnan Pass, and Guangzhou's Yang Cheng Tong.
    Lingnan,
    /// Macau Pass.
    Macau,
    /// The highway toll card.
    Etc,
    /// The dialect of the report in `github.com/Chonor/JavaCard_OS`.
    Report,
    /// Any other purse with the standard's files.
    Pboc,
}

impl Scheme {
    /// The scheme of the application called `name`.
    pub(super) fn of(name: &Aid) -> Option<Self> {
        let is_it = |(known, _): &(Aid, _)| name.as_bytes().starts_with(known.as_bytes());
        APPLICATIONS.into_iter().find(is_it).map(|(_, scheme)| scheme)
    }

    /// A name for programs, such as `t-union`. `Display` gives one for people.
    pub const fn id(self) -> &'static str {
        self.names().0
    }

    /// The ISO 4217 code of the currency whose hundredths the amounts count.
    pub const fn currency(self) -> &'static str {
        match self {
            Self::Macau => "MOP",
            _ => "CNY",
        }
    }

    const fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::TUnion => ("t-union", "T-Union"),
            Self::CityUnion => ("city-union", "PBOC or City Union purse"),
            Self::Shenzhen => ("shenzhen", "Shenzhen Tong"),
            Self::Beijing => ("beijing", "Beijing Yikatong"),
            Self::Wuhan => ("wuhan", "Wuhan Tong"),
            Self::Lingnan => ("lingnan", "Lingnan Pass"),
            Self::Macau => ("macau", "Macau Pass"),
            Self::Etc => ("etc", "ETC toll card"),
            Self::Report => ("report", "PBOC purse, report dialect"),
            Self::Pboc => ("pboc", "PBOC purse"),
        }
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.names().1)
    }
}
