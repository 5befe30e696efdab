use std::fs::{self, File};
use std::io::{self, Read};
use std::sync::{Arc, Mutex};

use darn::report::ShardsReport;
use darn::{Cancel, Error, Input, Options, Report, Shards};
use rand::Rng;
use rand::seq::SliceRandom;

use crate::common::*;
use crate::{cases, join, lay, piped, spoil};

/// Bytes of the input in a full group of 4+2 with small frames.
const GROUP: usize = 4 * 224 * 3936;

fn shards_of(data: &[u8], shards: &str) -> Vec<Vec<u8>> {
    let shards: Shards = shards.parse().unwrap();
    let mut outputs = vec![Vec::new(); shards.count()];
    darn::encode_shards(piped(data), shards, &mut outputs, &small_frames()).unwrap();
    outputs
}

fn decode(shards: &[impl AsRef<[u8]>], options: &Options) -> (Vec<u8>, Result<Report, Error>) {
    let mut data = Vec::new();
    let outcome =
        darn::decode_shards(shards.iter().map(|shard| piped(shard.as_ref())), &mut data, options);
    (data, outcome)
}

#[track_caller]
fn assert_decodes(
    shards: &[impl AsRef<[u8]>],
    data: &[u8],
    case: impl std::fmt::Debug,
) -> ShardsReport {
    let (decoded, outcome) = decode(shards, &Options::new());
    let report = outcome.unwrap_or_else(|error| panic!("{case:?}: {error:?}"));
    assert!(decoded == data, "{case:?}");
    report.shards.unwrap()
}

#[track_caller]
fn loss(outcome: Result<Report, Error>) -> Report {
    let Err(Error::Lost(report)) = outcome else { panic!("{outcome:?}") };
    *report
}

#[test]
fn any_four_of_six_give_the_data_in_any_order() {
    for len in [0, 1, 3936, 4 * 3936 + 1, 2 * GROUP + 5] {
        let data = random_bytes(1, len);
        let shards = shards_of(&data, "4+2");
        assert!(decode(&shards, &Options::new()).1.unwrap().is_clean());
        for lost in (1..=6).flat_map(|second| (1..second).map(move |first| [first, second])) {
            let mut kept: Vec<_> = (1..=6)
                .filter(|number| !lost.contains(number))
                .map(|number| &shards[number - 1])
                .collect();
            kept.shuffle(&mut seeded(lost[0] as u64));
            assert_eq!(assert_decodes(&kept, &data, (len, lost)).missing, lost);
        }
    }
}

#[test]
fn so_it_is_from_two_shards_to_thirty_two() {
    let data = random_bytes(1, 2 * MIB + 1);
    for name in ["1+1", "2+1", "3+9", "10+4", "31+1", "16+16", "1+31"] {
        let needed = name.parse::<Shards>().unwrap().data();
        let data = &data[..data.len().min(needed * 200_000)];
        let mut shards = shards_of(data, name);
        assert_decodes(&shards[shards.len() - needed..], data, name);
        shards.shuffle(&mut seeded(1));
        assert!(join(&shards[..needed], &Options::new()).0 == data, "{name}");
    }
}

#[test]
fn a_file_gives_the_same_shards_as_a_pipe_within_their_size() {
    for len in [1_000_000, GROUP, 2 * GROUP - 1, 2 * GROUP, 3 * GROUP + 1] {
        let data = random_bytes(1, len);
        let (_folder, paths) = lay(&[&data]);
        let mut shards = vec![Vec::new(); 6];
        let file = File::open(&paths[0]).unwrap();
        let totals =
            darn::encode_shards(file, "4+2".parse().unwrap(), &mut shards, &small_frames())
                .unwrap();
        assert!(shards == shards_of(&data, "4+2"), "{len}");
        assert_eq!(
            (totals.data_bytes, totals.encoded_bytes),
            (len as u64, shards.concat().len() as u64)
        );
        assert!(totals.encoded_bytes as f64 <= 1.15 * 1.5 * len as f64, "{len}");
    }
}

#[test]
fn with_two_lost_the_others_still_mend_bit_errors_and_sectors() {
    for seed in cases(4) {
        let data = random_bytes(seed, seeded(seed).random_range(MIB..4 * GROUP));
        let mut shards = shards_of(&data, "4+2");
        shards.shuffle(&mut seeded(seed));
        for (own, shard) in (4 * seed..).zip(&mut shards[..4]) {
            flip_bits(shard, 1e-4, own);
            lose_sectors(shard, ROW, 0.005, None, own);
        }
        assert_eq!(assert_decodes(&shards[..4], &data, seed).damaged.len(), 4);
    }
}

#[test]
fn what_a_shard_cannot_mend_the_others_make_up_row_by_row() {
    let data = random_bytes(1, 4 * GROUP);
    let mut shards = shards_of(&data, "4+2");
    let len = shards[0].len();
    for (number, shard) in shards.iter_mut().enumerate() {
        shard[number * len / 6..][..len / 6].fill(0);
    }
    shards[5].truncate(len / 2);
    assert_eq!(assert_decodes(&shards, &data, ()).incomplete, [1, 2, 3, 4, 5, 6]);
    assert!(join(&shards, &Options::new()).0 == data);
    let headless: Vec<_> = shards_of(&data, "4+2")
        .iter()
        .map(|shard| splice(shard, 0..50_000, &[0; 50_000]))
        .collect();
    assert!(join(&headless, &Options::new()).0 == data);
}

#[test]
fn too_few_are_named_and_salvage_keeps_every_offset() {
    let data = random_bytes(1, 2 * GROUP + 5000);
    let shards = shards_of(&data, "4+2");
    let few = [&shards[0], &shards[4], &shards[2], &shards[0]];
    let (decoded, outcome) = decode(&few, &Options::new());
    assert!(decoded.is_empty());
    assert_eq!(loss(outcome).shards.unwrap().missing, [2, 4, 6]);

    let (salvaged, outcome) = decode(&few, &Options::new().salvage(true));
    let mut expected = data.clone();
    expected.chunks_mut(3936).skip(1).step_by(2).for_each(|row| row.fill(0));
    assert!(salvaged == expected);
    assert_eq!(lost_ranges(&outcome.unwrap_err())[1], (3 * 3936, Some(4 * 3936)));

    let cut: Vec<_> = shards.iter().map(|shard| &shard[..243 * ROW]).collect();
    let (decoded, outcome) = decode(&cut, &Options::new());
    assert!(decoded == data[..GROUP]);
    assert_eq!(lost_ranges(&outcome.unwrap_err()), [(GROUP as u64, None)]);
}

#[test]
fn shards_of_two_versions_are_never_mixed() {
    let data = random_bytes(1, 3 * GROUP);
    let new = shards_of(&data, "4+2");
    for changed in [0, GROUP + 9, data.len() - 1] {
        let old = shards_of(&splice(&data, changed..changed + 1, &[!data[changed]]), "4+2");
        let mix = |stale: usize| [&old[..stale], &new[stale..]].concat();
        let unused = assert_decodes(&mix(2), &data, changed).unused;
        assert_eq!(unused.iter().map(|unused| unused.input).collect::<Vec<_>>(), [0, 1]);
        let (salvaged, outcome) = decode(&mix(3), &Options::new().salvage(true));
        assert!(salvaged.iter().zip(&data).all(|(byte, own)| byte == own || *byte == 0));
        loss(outcome);
        assert!(matches!(
            decode(&[&old[..4], &new[2..]].concat(), &Options::new()).1,
            Err(Error::Unsuitable(_))
        ));
    }
    // Four end after the first group, and four of another version have lost theirs.
    let old = shards_of(&splice(&data, 0..1, &[!data[0]]), "4+2");
    let halves: Vec<_> =
        (0..4).flat_map(|shard| [&new[shard][..243 * ROW], &old[shard][243 * ROW..]]).collect();
    let (salvaged, outcome) = decode(&halves, &Options::new().salvage(true));
    assert!(salvaged == data[..GROUP] && outcome.is_err());
    let joined: Vec<_> = (0..6).map(|shard| [&new[shard][..], &old[shard]].concat()).collect();
    loss(decode(&joined, &Options::new()).1);
}

#[test]
fn any_damage_to_any_shards_gives_the_exact_data_or_names_what_is_lost() {
    let mut exact = 0;
    for seed in cases(24) {
        let rng = &mut seeded(seed);
        let data = random_bytes(seed, rng.random_range(0..3 * GROUP));
        let older = shards_of(&random_bytes(!seed, data.len()), "4+2");
        let mut shards = shards_of(&data, "4+2");
        for _ in 0..rng.random_range(2..9) {
            let number = rng.random_range(0..6);
            let len = shards[number].len();
            let start = rng.random_range(0..=len);
            let hole = start..rng.random_range(start..=len);
            let other = match rng.random_range(0..4) {
                0 => Vec::new(),
                1 => vec![0; hole.len()],
                2 => older[number][hole.clone()].to_vec(),
                _ => shards[rng.random_range(0..6)].get(hole.clone()).unwrap_or_default().to_vec(),
            };
            shards[number] = splice(&shards[number], hole, &other);
        }
        let (salvaged, outcome) = decode(&shards, &Options::new().salvage(true));
        exact += usize::from(outcome.is_ok());
        let lost = outcome.map_or_else(|error| lost_ranges(&error), |_| Vec::new());
        assert!(salvaged == without(&data, &lost), "{seed}");
    }
    assert!(exact > 6, "{exact}");
}

#[test]
fn an_input_that_fails_or_is_no_shard_is_passed_over() {
    struct Fails;
    impl Read for Fails {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("the line is down"))
        }
    }
    let data = random_bytes(1, 2 * GROUP);
    let shards = shards_of(&data, "4+2");
    let plain = encode(b"plain", &Options::new());
    let others = [Input::reader(Fails), piped(b"junk"), piped(&plain)];
    let mut decoded = Vec::new();
    let inputs = others.into_iter().chain(shards[1..5].iter().map(|shard| piped(shard)));
    let found = darn::decode_shards(inputs, &mut decoded, &Options::new()).unwrap().shards.unwrap();
    assert!(
        decoded == data
            && found.unused.len() == 3
            && found.unused[0].reason.contains("the line is down")
    );
    assert!(matches!(decode(&[plain], &Options::new()).1, Err(Error::Unsuitable(_))));
    assert!(matches!(decode(&[b"junk"], &Options::new()).1, Err(Error::NotDarn { .. })));
}

#[test]
fn a_shard_verifies_and_heals_alone_but_is_never_taken_for_the_data() {
    for (number, shard) in (1..).zip(shards_of(&random_bytes(1, 3 * GROUP), "4+2")) {
        let info = darn::stream_info(piped(&shard), &Options::new()).unwrap();
        assert_eq!(info.shard.unwrap().to_string(), format!("shard {number} of 6 (4+2)"));
        let report = darn::verify(piped(&shard), &Options::new()).unwrap();
        assert!(info.is_complete && report.is_clean() && report.shard == info.shard);
        let (_folder, paths) = lay(&[spoil(&shard, number)]);
        assert!(!darn::heal(&paths[0], &Options::new()).unwrap().is_clean());
        assert!(fs::read(&paths[0]).unwrap() == shard);

        assert!(matches!(darn::decode_all(&shard, &Options::new()), Err(Error::LoneShard(_))));
        let range =
            darn::decode_range(File::open(&paths[0]).unwrap(), 0..9, io::sink(), &Options::new());
        assert!(matches!(range, Err(Error::LoneShard(_))));
        loss(decode_with([&encode(b"", &Options::new())[..], &shard].concat(), &Options::new()).1);
    }
}

fn contents(paths: &[std::path::PathBuf]) -> Vec<Vec<u8>> {
    paths.iter().map(|path| fs::read(path).unwrap_or_default()).collect()
}

#[test]
fn healing_makes_every_shard_what_the_encoder_wrote_and_can_be_undone() {
    for len in [0, 5000, 5 * GROUP / 2] {
        let shards = shards_of(&random_bytes(1, len), "3+3");
        let mut found = shards.clone();
        found[0].fill(0);
        found[1][100] ^= 1;
        found[2].drain(ROW..shards[2].len() / 2);
        found[3].truncate(shards[3].len() * 2 / 3);
        let (_folder, paths) = lay(&found);
        fs::remove_file(&paths[5]).unwrap();
        found[5].clear();

        darn::heal_shards(&paths, &Options::new().dry_run(true)).unwrap();
        assert!(contents(&paths) == found);
        // The others are found by their names.
        let report = darn::heal_shards(&paths[1..3], &Options::new()).unwrap();
        assert_eq!(report.shards.unwrap().missing, [1, 6]);
        assert!(contents(&paths) == shards, "{len}");
        assert!(darn::heal_shards(&paths, &Options::new()).unwrap().is_clean());
        paths[..4].iter().for_each(|path| _ = darn::sidecar::undo(path, &Options::new()).unwrap());
        assert!(contents(&paths[..5]) == found[..5], "{len}");
    }
}

#[test]
fn healing_replaces_other_data_only_by_force_and_makes_nothing_from_too_few() {
    let shards = shards_of(&random_bytes(1, MIB), "2+2");
    let mut found = shards.clone();
    found[1] = shards_of(b"other", "2+2").remove(1);
    let (folder, paths) = lay(&found);
    fs::remove_file(&paths[3]).unwrap();
    assert!(matches!(darn::heal_shards(&paths, &Options::new()), Err(Error::Options(_))));
    assert!(contents(&paths) == found);
    darn::heal_shards(&paths, &Options::new().force(true)).unwrap();
    assert!(contents(&paths) == shards);

    let elsewhere = ["a", "b", "c", "d"].map(|name| folder.path().join(name));
    fs::rename(&paths[0], &elsewhere[0]).unwrap();
    loss(darn::heal_shards(&elsewhere, &Options::new()));
    assert!(!elsewhere[1].exists());
    fs::rename(&paths[2], &elsewhere[2]).unwrap();
    assert!(
        matches!(darn::heal_shards(&elsewhere[..3], &Options::new()), Err(Error::Options(why)) if why.contains("each missing shard"))
            && !elsewhere[1].exists()
    );
    darn::heal_shards(&elsewhere, &Options::new()).unwrap();
    assert!(contents(&elsewhere) == shards);
}

#[test]
fn an_output_that_fails_is_named_and_options_that_cannot_be_met_are_refused() {
    let data = random_bytes(1, 3 * GROUP);
    let mut room = [vec![0; 4 * GROUP], vec![0; 100]];
    let mut outputs = room.each_mut().map(|room| &mut room[..]);
    let shards = "1+1".parse().unwrap();
    let error =
        darn::encode_shards(piped(&data), shards, &mut outputs, &small_frames()).unwrap_err();
    assert!(
        matches!(&error, Error::Write(cause) if cause.to_string().starts_with("shard 2")),
        "{error:?}"
    );
    for (count, options) in [
        (3, Options::new()),
        (2, Options::new().row_len(512)),
        (2, Options::new().code("conv".parse().unwrap())),
    ] {
        let outcome =
            darn::encode_shards(piped(b""), shards, &mut vec![Vec::new(); count], &options);
        assert!(matches!(outcome, Err(Error::Options(_))));
    }
}

#[test]
fn every_call_on_streams_reports_progress_and_can_be_cancelled() {
    let data = random_bytes(1, 3 * GROUP);
    let stream = encode(&data, &small_frames());
    let shards = shards_of(&data, "4+2");
    let (_folder, shard_paths) = lay(&shards);
    let (_folder, paths) = lay(&[&data, &stream]);
    let open = |number: usize| File::open(&paths[number]).unwrap();
    type Call<'a> = &'a dyn Fn(&Options) -> Result<(), Error>;
    let calls: [Call; 12] = [
        &|options| {
            darn::encode_shards(open(0), "1+1".parse()?, &mut [io::sink(); 2], options).map(drop)
        },
        &|options| darn::encode_part(open(0), "1/2".parse()?, io::sink(), options).map(drop),
        &|options| darn::encode_after(open(1), open(0), io::sink(), options).map(drop),
        &|options| darn::heal_shards(&shard_paths, options).map(drop),
        &|options| darn::encode_all(&data, options).map(drop),
        &|options| decode(&shards, options).1.map(drop),
        &|options| darn::decode_pieces(&shard_paths, io::sink(), options).map(drop),
        &|options| darn::decode_pieces(&paths[1..], io::sink(), options).map(drop),
        &|options| darn::decode_range(open(1), 5..1 << 22, io::sink(), options).map(drop),
        &|options| darn::decode_range(piped(&stream), 5.., io::sink(), options).map(drop),
        &|options| darn::decode_all(&stream, options).map(drop),
        &|options| darn::stream_info(open(1), options).map(drop),
    ];
    for (number, call) in calls.into_iter().enumerate() {
        let done = Arc::new(Mutex::new(0));
        let noted = done.clone();
        call(&small_frames().watch(move |progress| *noted.lock().unwrap() = progress.done))
            .unwrap();
        assert!(*done.lock().unwrap() > MIB as u64, "{number}");
        let cancel = Cancel::new();
        let options = small_frames().cancel(&cancel).watch(move |_| cancel.cancel());
        assert!(matches!(call(&options), Err(Error::Cancelled)), "{number}");
    }
}
