//! Forges a link's datagrams, with checks that hold. The receiver must not panic, or take much memory.

#![no_main]

use darn::{Options, link};

fn hash(bytes: &[u8]) -> [u8; 8] {
    twox_hash::XxHash3_64::oneshot(bytes).to_le_bytes()
}

/// Flags, fields, which fields are scaled, and the payload's length. Fields are small, so that datagrams meet.
type Recipe = (u8, [u8; 5], u8, u8);

fn forge(&(flags, fields, scales, len): &Recipe) -> Vec<u8> {
    let mut head = vec![0xda, 0x1e, 0x10 | flags & 15, u8::from(flags > 250), 0, 0, 0];
    let payload = vec![flags; len.into()];
    for (place, (field, len)) in fields.into_iter().zip([7, 4, 3, 2, 1]).enumerate() {
        let shift = usize::from(scales >> place & 1) * (8 * len - 8);
        head.extend(&(u64::from(field) << shift).to_le_bytes()[..len]);
    }
    [&head[..], &hash(&[&head[..], &hash(&payload)].concat()), &payload].concat()
}

libfuzzer_sys::fuzz_target!(|recipes: Vec<Recipe>| {
    let datagrams: Vec<_> = recipes.iter().map(forge).collect();
    let mut output = [0; 1 << 12];
    let options =
        Options::new().threads(1).memory_limit(256 << 20).salvage(datagrams.len() % 2 == 0);
    let _ = link::replay(datagrams.iter().map(Vec::as_slice), &mut output[..], &options);
});
