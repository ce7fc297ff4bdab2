//! EME-OAEP decoding (RFC 8017, section 7.1.2, step 3), for tokens that lack the digest in use.

use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};
use zeroize::Zeroizing;

use crate::Digest;

/// Takes the same steps whatever is wrong with `block`: telling the causes apart is Manger's attack.
pub(super) fn decode(
    block: &[u8],
    block_len: usize,
    digest: Digest,
    mgf: Digest,
) -> Option<Zeroizing<Vec<u8>>> {
    if block.len() != block_len || block_len < 2 * digest.output_len() + 2 {
        return None;
    }
    let mut block = Zeroizing::new(block.to_vec());
    let (first, rest) = block.split_first_mut()?;
    let (seed, data) = rest.split_at_mut(digest.output_len());
    unmask(seed, data, mgf);
    unmask(data, seed, mgf);

    let (label_hash, padded) = data.split_at(digest.output_len());
    let mut valid = first.ct_eq(&0) & label_hash.ct_eq(digest.hash(&[]).as_ref());
    let mut in_padding = Choice::from(1);
    let mut start = 0_u32;
    for (next, byte) in (1..).zip(padded) {
        let separator = in_padding & byte.ct_eq(&1);
        start.conditional_assign(&next, separator);
        in_padding &= !separator;
        valid &= !in_padding | byte.ct_eq(&0);
    }
    let message = bool::from(valid & !in_padding).then(|| padded.get(start as usize..))??;
    Some(Zeroizing::new(message.to_vec()))
}

/// XORs `target` with MGF1 of `seed` (RFC 8017, appendix B.2.1).
fn unmask(target: &mut [u8], seed: &[u8], mgf: Digest) {
    for (counter, chunk) in (0_u32..).zip(target.chunks_mut(mgf.output_len())) {
        let mask = mgf.hash(&Zeroizing::new([seed, &counter.to_be_bytes()].concat()));
        chunk
            .iter_mut()
            .zip(mask.as_ref())
            .for_each(|(byte, mask)| *byte ^= mask);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHA256: Digest = Digest::Sha256;

    fn decoded(first: u8, label: &[u8], tail: &[u8]) -> Option<Vec<u8>> {
        let mut seed = [7; 32];
        let mut data = [SHA256.hash(label).as_ref(), tail].concat();
        unmask(&mut data, &seed, SHA256);
        unmask(&mut seed, &data, SHA256);
        let block = [&[first], &seed[..], &data].concat();
        decode(&block, block.len(), SHA256, SHA256).map(|message| message.to_vec())
    }

    #[test]
    fn each_part_of_the_padding_is_checked() {
        assert_eq!(decoded(0, b"", &[0, 0, 1, 0, 1, 9]), Some(vec![0, 1, 9]));
        assert_eq!(decoded(0, b"", &[0, 0, 1]), Some(vec![]));
        assert_eq!(decoded(1, b"", &[0, 0, 1, 9]), None);
        assert_eq!(decoded(0, b"label", &[0, 0, 1, 9]), None);
        assert_eq!(decoded(0, b"", &[0, 2, 1, 9]), None);
        assert_eq!(decoded(0, b"", &[0, 0, 0, 0]), None);
    }
}
