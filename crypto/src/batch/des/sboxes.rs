//! The S-boxes of DES as circuits. Inputs and outputs have their most significant bit first.
//!
//! Generated from `circuits/des_sboxes.json` by `tests/it/circuits.rs`. Do not edit.

#[inline(always)]
pub(super) fn s1(a0: u64, a1: u64, a2: u64, a3: u64, a4: u64, a5: u64) -> [u64; 4] {
    let x7 = a5 & !a3;
    let x8 = a2 ^ a1;
    let x9 = x7 & !x8;
    let x10 = x9 | a4;
    let x11 = a4 ^ a1;
    let x12 = x10 ^ x11;
    let x13 = x12 | a3;
    let x14 = x13 ^ a2;
    let x15 = x14 ^ x11;
    let x16 = x15 & a4;
    let x17 = x9 ^ a0;
    let x18 = !x17;
    let x19 = x18 | x12;
    let x20 = x15 ^ a2;
    let x21 = x16 ^ x14;
    let x22 = x21 ^ a3;
    let x23 = x22 ^ a2;
    let x24 = x8 & !x11;
    let x25 = x23 ^ x24;
    let x26 = x20 & !x25;
    let x27 = x26 ^ a4;
    let x28 = x19 & !x27;
    let x29 = x28 ^ x24;
    let x30 = x29 | x17;
    let x31 = x30 ^ x26;
    let x32 = x16 ^ x31;
    let x33 = x32 | a5;
    let x34 = x33 ^ x21;
    let x35 = x34 | x18;
    let x36 = x35 ^ x14;
    let x37 = x36 ^ x26;
    let x38 = x31 & !x21;
    let x39 = x37 & !x38;
    let x40 = x39 ^ x28;
    let x41 = x13 & !a0;
    let x42 = x34 ^ x25;
    let x43 = x41 ^ x42;
    let x44 = x43 & !a0;
    let x45 = x44 ^ a2;
    let x46 = x40 | x45;
    let x47 = x46 & x13;
    let x48 = x47 ^ x29;
    let x49 = a5 & !x38;
    let x50 = x48 ^ x49;
    let x51 = x31 | x28;
    let x52 = x45 | a4;
    let x53 = x52 ^ x47;
    let x54 = x51 & !x53;
    let x55 = x54 & !a5;
    let x56 = x37 ^ x25;
    let x57 = x55 ^ x56;
    let x58 = a3 & !x55;
    let x59 = x58 & !x36;
    let x60 = x52 & !x59;
    let x61 = x60 ^ x20;
    let x62 = x61 ^ x18;
    let x63 = x41 ^ x21;
    let x64 = x63 & !a2;
    let x65 = x64 | a5;
    let x66 = x62 ^ x65;
    [x50, x43, x57, x66]
}

#[inline(always)]
pub(super) fn s2(a0: u64, a1: u64, a2: u64, a3: u64, a4: u64, a5: u64) -> [u64; 4] {
    let x7 = a3 ^ a2;
    let x8 = a4 ^ a1;
    let x9 = !a5;
    let x10 = x9 ^ a0;
    let x11 = x10 & !a0;
    let x12 = x8 & !x11;
    let x13 = x9 & !x11;
    let x14 = x12 ^ x13;
    let x15 = x14;
    let x16 = x15 ^ a1;
    let x17 = x7 & x16;
    let x18 = x14 & x9;
    let x19 = x17 & !x18;
    let x20 = a3 ^ x19;
    let x21 = x20 ^ x13;
    let x22 = x21 ^ x8;
    let x23 = x10 | a0;
    let x24 = x23 ^ a1;
    let x25 = x24 ^ x22;
    let x26 = x25 ^ x18;
    let x27 = x26 ^ a4;
    let x28 = x22 | x27;
    let x29 = x28 ^ x12;
    let x30 = x29 & x26;
    let x31 = x30 ^ a3;
    let x32 = x31 ^ a2;
    let x33 = x32 ^ x15;
    let x34 = a1 ^ x17;
    let x35 = a2 & !x34;
    let x36 = x35 ^ x15;
    let x37 = x36 & a5;
    let x38 = x37 ^ x26;
    let x39 = x38 ^ x16;
    let x40 = x33 & x23;
    let x41 = x40 & !x9;
    let x42 = x41 | a4;
    let x43 = x42 ^ x32;
    let x44 = x43 & x40;
    let x45 = x44 ^ x16;
    let x46 = x22 ^ x45;
    let x47 = x46;
    let x48 = x47 ^ a5;
    let x49 = x48 ^ x22;
    let x50 = x46 | x49;
    let x51 = x50 ^ x39;
    let x52 = x51 ^ x43;
    [x33, x39, x52, x48]
}

#[inline(always)]
pub(super) fn s3(a0: u64, a1: u64, a2: u64, a3: u64, a4: u64, a5: u64) -> [u64; 4] {
    let x7 = !a4;
    let x8 = a3 ^ a2;
    let x9 = x7 | x8;
    let x10 = x9 ^ a5;
    let x11 = x10 ^ x7;
    let x12 = x11 ^ a3;
    let x13 = a5 & a3;
    let x14 = a5 | a1;
    let x15 = x14 & !a5;
    let x16 = x13 ^ x15;
    let x17 = x16 & !a0;
    let x18 = x12 ^ a1;
    let x19 = x14 & !x18;
    let x20 = x17 ^ x19;
    let x21 = x12 ^ x20;
    let x22 = x13 ^ a3;
    let x23 = x22 ^ a0;
    let x24 = x23 | x16;
    let x25 = x21 & x24;
    let x26 = x25 ^ x10;
    let x27 = x26 ^ x18;
    let x28 = x20 & x18;
    let x29 = x28 & x9;
    let x30 = x29 | a2;
    let x31 = x30 & !x24;
    let x32 = x27 & !x31;
    let x33 = a5 ^ a2;
    let x34 = a1 & !x33;
    let x35 = x32 ^ x34;
    let x36 = x26 ^ x23;
    let x37 = x36 & !x13;
    let x38 = x37 ^ x30;
    let x39 = x38 ^ x27;
    let x40 = x22 | a2;
    let x41 = x13 ^ a2;
    let x42 = x41 ^ a4;
    let x43 = x42 & x14;
    let x44 = x40 & !x43;
    let x45 = x44 & !x17;
    let x46 = a1 & !x29;
    let x47 = x46 ^ a2;
    let x48 = x45 ^ x47;
    let x49 = x48 ^ x37;
    let x50 = x42 | x34;
    let x51 = x50 ^ x11;
    let x52 = a0 & !x51;
    let x53 = x52 ^ x18;
    [x35, x39, x49, x53]
}

#[inline(always)]
pub(super) fn s4(a0: u64, a1: u64, a2: u64, a3: u64, a4: u64, a5: u64) -> [u64; 4] {
    let x7 = a4 ^ a0;
    let x8 = a4 ^ a2;
    let x9 = a3 ^ a4;
    let x10 = !x8;
    let x11 = x9 | x10;
    let x12 = x11 ^ a1;
    let x13 = x8 & !x12;
    let x14 = x7 & !x13;
    let x15 = x10 | a1;
    let x16 = x14 ^ x15;
    let x17 = x15 ^ a3;
    let x18 = x16 & !x17;
    let x19 = x18 ^ a5;
    let x20 = x19 ^ x12;
    let x21 = !x20;
    let x22 = x8 ^ x21;
    let x23 = x16 & !x22;
    let x24 = x23 ^ a0;
    let x25 = x24 ^ x12;
    let x26 = x25 & x17;
    let x27 = x26 ^ a3;
    let x28 = a5 ^ a2;
    let x29 = x28 & x12;
    let x30 = x27 ^ x29;
    let x31 = x30 ^ x20;
    let x32 = x31 ^ x25;
    let x33 = x17 ^ x32;
    let x34 = x33 ^ x16;
    let x35 = x20 ^ x34;
    let x36 = x30 ^ x16;
    [x35, x34, x31, x36]
}

#[inline(always)]
pub(super) fn s5(a0: u64, a1: u64, a2: u64, a3: u64, a4: u64, a5: u64) -> [u64; 4] {
    let x7 = a5 ^ a1;
    let x8 = a0 & !a2;
    let x9 = x7 & !x8;
    let x10 = x8 ^ a3;
    let x11 = a0 & !a1;
    let x12 = x10 & !x11;
    let x13 = x9 ^ x12;
    let x14 = x13 ^ a5;
    let x15 = x14 & a2;
    let x16 = x15 | a4;
    let x17 = x13 | a1;
    let x18 = x17 ^ a2;
    let x19 = x18 | a4;
    let x20 = x19 ^ x7;
    let x21 = x20 ^ x10;
    let x22 = x16 ^ x21;
    let x23 = x22 ^ a2;
    let x24 = x23 & !a2;
    let x25 = a1 & !a5;
    let x26 = x8 | a4;
    let x27 = x25 ^ x26;
    let x28 = x14 & !x18;
    let x29 = x23 ^ a0;
    let x30 = x29 ^ x13;
    let x31 = x23 & !x16;
    let x32 = x31 & x12;
    let x33 = x30 & !x32;
    let x34 = x28 ^ x33;
    let x35 = x20 | x12;
    let x36 = x35 & a5;
    let x37 = x34 ^ x36;
    let x38 = x37 ^ x18;
    let x39 = x38 & a0;
    let x40 = x18 & !x39;
    let x41 = x29 ^ x25;
    let x42 = x40 | x41;
    let x43 = x42 & !a5;
    let x44 = x21 ^ u64::MAX;
    let x45 = x43 ^ x44;
    let x46 = x45 ^ x10;
    let x47 = a2 & !x46;
    let x48 = x27 | x47;
    let x49 = x48 ^ x42;
    let x50 = x49 & !a4;
    let x51 = x24 ^ x50;
    let x52 = x51 | x28;
    let x53 = x52 ^ x19;
    let x54 = a0 & !x10;
    let x55 = x54 ^ a5;
    let x56 = x39 & !x12;
    let x57 = x55 & !x56;
    let x58 = x53 ^ x57;
    let x59 = x45 & a0;
    let x60 = x59 & !x38;
    let x61 = x60 ^ x49;
    [x58, x61, x45, x38]
}

#[inline(always)]
pub(super) fn s6(a0: u64, a1: u64, a2: u64, a3: u64, a4: u64, a5: u64) -> [u64; 4] {
    let x7 = a2 & !a4;
    let x8 = a4 & a3;
    let x9 = x7 ^ x8;
    let x10 = x9 ^ a5;
    let x11 = x10 & !a3;
    let x12 = a2 & !a0;
    let x13 = x12 ^ a1;
    let x14 = x13 ^ a4;
    let x15 = x14 ^ x10;
    let x16 = x15 ^ a2;
    let x17 = a5 ^ a1;
    let x18 = x17 ^ x7;
    let x19 = x8 | a0;
    let x20 = a2 & !x17;
    let x21 = x19 & x20;
    let x22 = a1 & !x21;
    let x23 = x22 & a2;
    let x24 = x23 ^ a3;
    let x25 = x24 ^ a0;
    let x26 = x18 ^ x25;
    let x27 = !x26;
    let x28 = x10 ^ a0;
    let x29 = x28 | x17;
    let x30 = x29 & x9;
    let x31 = x30 & !x12;
    let x32 = x27 ^ x31;
    let x33 = x16 ^ x32;
    let x34 = x11 ^ x33;
    let x35 = x26 | a0;
    let x36 = x29 ^ x35;
    let x37 = x36 | a4;
    let x38 = x37 | x25;
    let x39 = x38 ^ x20;
    let x40 = x34 & !x39;
    let x41 = x40 ^ x26;
    let x42 = x24 & x22;
    let x43 = x42 ^ x18;
    let x44 = x43 ^ x33;
    let x45 = a0 & !x33;
    let x46 = x37 ^ x14;
    let x47 = x45 ^ x46;
    let x48 = x29 ^ x47;
    let x49 = x35 & x10;
    let x50 = x43 & !x30;
    let x51 = x50 ^ x19;
    let x52 = x49 | x51;
    let x53 = x52 ^ x15;
    [x41, x44, x48, x53]
}

#[inline(always)]
pub(super) fn s7(a0: u64, a1: u64, a2: u64, a3: u64, a4: u64, a5: u64) -> [u64; 4] {
    let x7 = a3 | a1;
    let x8 = x7 ^ a5;
    let x9 = x8 ^ a1;
    let x10 = x9 | x7;
    let x11 = x10 ^ u64::MAX;
    let x12 = a2 | a1;
    let x13 = x12 ^ a4;
    let x14 = x11 ^ x13;
    let x15 = x14 & a3;
    let x16 = x15 & x9;
    let x17 = x8 & !x16;
    let x18 = a4 | a2;
    let x19 = x18 & a3;
    let x20 = x19 ^ a0;
    let x21 = x20 ^ x17;
    let x22 = x17 & !x21;
    let x23 = x20 & !x11;
    let x24 = x23 ^ a2;
    let x25 = x24 ^ x14;
    let x26 = x20 | x9;
    let x27 = x25 ^ x26;
    let x28 = x27 & a2;
    let x29 = x28 ^ a3;
    let x30 = x22 | x29;
    let x31 = x9 | a0;
    let x32 = x30 ^ x31;
    let x33 = x17 & !a3;
    let x34 = x33 ^ x27;
    let x35 = a0 & !x34;
    let x36 = x35 | a4;
    let x37 = x36 & !a2;
    let x38 = x37 | x19;
    let x39 = x32 ^ x38;
    let x40 = x35 & x25;
    let x41 = a5 & !x40;
    let x42 = x41 & !x16;
    let x43 = x24 & !a4;
    let x44 = x42 ^ x43;
    let x45 = x44 & !x8;
    let x46 = x41 & !x23;
    let x47 = x46 | x37;
    let x48 = x47 ^ x15;
    let x49 = x43 | x48;
    let x50 = x49 ^ x21;
    let x51 = x50 | x21;
    let x52 = x51 & x33;
    let x53 = x52 | x32;
    let x54 = x45 ^ x53;
    let x55 = x54 ^ x25;
    let x56 = x55 ^ x23;
    let x57 = x20 ^ x13;
    let x58 = x57 ^ x42;
    [x39, x56, x50, x58]
}

#[inline(always)]
pub(super) fn s8(a0: u64, a1: u64, a2: u64, a3: u64, a4: u64, a5: u64) -> [u64; 4] {
    let x7 = a5 ^ a2;
    let x8 = !a1;
    let x9 = x8 ^ a4;
    let x10 = x8 & a2;
    let x11 = x10 | a1;
    let x12 = x11 | a0;
    let x13 = x9 ^ x12;
    let x14 = x13 | a2;
    let x15 = x14 ^ a3;
    let x16 = x15 ^ x10;
    let x17 = x16 ^ x8;
    let x18 = x17 ^ a0;
    let x19 = a4 | a3;
    let x20 = a0 & !a5;
    let x21 = x19 & x20;
    let x22 = x19 & !x21;
    let x23 = x22 | x10;
    let x24 = x18 & x23;
    let x25 = x7 ^ x24;
    let x26 = x25 ^ x18;
    let x27 = a0 & !a4;
    let x28 = x27 ^ x16;
    let x29 = x26 ^ x28;
    let x30 = x29 & a5;
    let x31 = x30 | x13;
    let x32 = x31 & x19;
    let x33 = x32 & !x8;
    let x34 = x33 ^ a0;
    let x35 = x14 & !a4;
    let x36 = x35 ^ a2;
    let x37 = x36 ^ x11;
    let x38 = x37 ^ x19;
    let x39 = x21 ^ x38;
    let x40 = !x39;
    let x41 = x34 ^ x40;
    let x42 = a1 & !x7;
    let x43 = x9 ^ x26;
    let x44 = x42 ^ x43;
    let x45 = x17 ^ x10;
    let x46 = x45 & !a5;
    let x47 = x44 & !x46;
    let x48 = x41 ^ x47;
    let x49 = x27 ^ x16;
    let x50 = x25 & x16;
    let x51 = x50 & !x8;
    let x52 = x51 & a5;
    let x53 = x49 ^ x52;
    let x54 = x53 ^ x39;
    let x55 = x47 ^ x25;
    let x56 = x30 ^ x11;
    let x57 = x56 & !a3;
    let x58 = x55 ^ x57;
    let x59 = x17 ^ x58;
    [x48, x29, x54, x59]
}
