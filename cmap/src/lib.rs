//! The host side of the GM/T multi-application smart card platform, with 3DES and SM4.

#![forbid(unsafe_code)]
