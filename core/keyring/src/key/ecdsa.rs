//! The two encodings of an ECDSA signature: `r || s` (XML Signature, PKCS#11) and ASN.1 (RFC 3279).

use der::asn1::UintRef;
use der::{Decode, Encode, Sequence};

#[derive(Sequence)]
struct Signature<'a> {
    r: UintRef<'a>,
    s: UintRef<'a>,
}

pub(super) fn to_der(fixed: &[u8], scalar_len: usize) -> Option<Vec<u8>> {
    let (r, s) = fixed
        .split_at_checked(scalar_len)
        .filter(|(_, s)| s.len() == scalar_len)?;
    Signature {
        r: UintRef::new(r).ok()?,
        s: UintRef::new(s).ok()?,
    }
    .to_der()
    .ok()
}

pub(super) fn to_fixed(der: &[u8], scalar_len: usize) -> Option<Vec<u8>> {
    let signature = Signature::from_der(der).ok()?;
    let mut fixed = Vec::with_capacity(2 * scalar_len);
    for half in [signature.r.as_bytes(), signature.s.as_bytes()] {
        fixed.extend(std::iter::repeat_n(0, scalar_len.checked_sub(half.len())?));
        fixed.extend(half);
    }
    Some(fixed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn leading_zeros_and_high_bits_survive() {
        let fixed = [0, 0, 1, 0x80, 0, 0];
        let der = to_der(&fixed, 3).unwrap();
        assert_eq!(der, [0x30, 9, 2, 1, 1, 2, 4, 0, 0x80, 0, 0]);
        assert_eq!(to_fixed(&der, 3).unwrap(), fixed);
        assert_eq!(to_der(&fixed[1..], 3), None);
    }
}
