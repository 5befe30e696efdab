//! The order and pace of a sender's datagrams, and how it ends.

use std::io::{ErrorKind, Read};
use std::sync::mpsc::Receiver;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::*;
use crate::format::datagram::Note;
use crate::link::Notice;
use crate::link::sending::coder::stripe_len;
use crate::link::sending::wire::Wire;
use crate::testing::random_bytes;
use crate::{Cancel, Phase};

/// An input that says when it is read, and has nothing until its other end is dropped.
struct Idle {
    on_read: Box<dyn Fn() + Send>,
    closed: Receiver<()>,
}

impl Read for Idle {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        (self.on_read)();
        _ = self.closed.recv_timeout(PATIENCE);
        Ok(0)
    }
}

/// An input of `data` that then calls `on_idle`, and stays open for as long as the returned sender lives.
fn idle_after(
    data: &[u8],
    on_idle: impl Fn() + Send + 'static,
) -> (Input, std::sync::mpsc::Sender<()>) {
    let (open, closed) = channel();
    let idle = Idle { on_read: Box::new(on_idle), closed };
    (Input::reader(Cursor::new(data.to_vec()).chain(idle)), open)
}

/// A function that turns `switch` on once `count` datagrams have left.
fn switch_after(switch: &Cancel, count: usize) -> impl FnMut(usize) + Send + 'static {
    let switch = switch.clone();
    move |sent| {
        if sent >= count {
            switch.cancel();
        }
    }
}

#[test]
fn a_file_is_coded_to_the_parity_that_a_pipe_gets() {
    let jumbo = Options::new().burst(5 << 20).loss(0.3).mtu(9000);
    for options in [Options::new().burst(1 << 20), jumbo] {
        let block = plan(&options).full_block(0);
        let stripe = stripe_len(&block) as usize;
        let data = random_bytes(1, 2 * block.len + stripe);
        for len in [1, stripe, stripe + 1, block.len, 2 * block.len - 1, data.len()] {
            let from_file = datagrams_of(file(&data[..len]), &options);
            let from_pipe = piped(&data[..len], &options);
            let mut pairs = from_file.iter().zip(&from_pipe);
            assert!(pairs.all(|(a, b)| content_of(a) == content_of(b)), "{len}");
            assert_arrives(&from_file[1..], &data[..len]);
        }
    }
}

#[test]
fn however_the_threads_take_turns_a_floor_is_true_and_not_far_behind() {
    let data = random_bytes(1, 60 << 20);
    let options = Options::new().burst(1 << 20).rate(u64::MAX);
    let plan = Plan::new(Route::default(), &options).unwrap();
    assert!(plan.lead > 0);
    for input in [file(&data), pipe(&data)] {
        let all = without_notes(planned(input, plan, &options));
        let mut sent = 0;
        let mut covered = 0;
        for datagram in &all {
            match content_of(datagram) {
                (Content::Data { offset, floor }, row) => {
                    assert!(floor <= covered && offset == sent);
                    assert!(offset - floor <= plan.held_len());
                    sent += row.len() as u64;
                }
                (Content::Parity { block, number, .. }, _) => {
                    assert!(block.offset == covered && block.end() <= sent);
                    covered += if number + 1 == block.parity_rows() { block.len as u64 } else { 0 };
                }
                (Content::Note(_), _) => unreachable!(),
            }
        }
        let outage = (1 << 20) / plan.row_len;
        for start in (7000..all.len() - outage).step_by(7900) {
            assert_arrives(all[..start].iter().chain(&all[start + outage..]), &data);
        }
    }
}

#[test]
fn turns_follow_each_other_and_little_of_a_stall_is_made_up_for() {
    const TURN: Duration = Duration::from_secs(3600);
    let mut wire =
        Wire::new(Box::new(Mock(|_: &[u8], _| Ok(()))), plan(&Options::new()), <_>::default());
    wire.free_at -= Duration::from_secs(1);
    let before = Instant::now();
    let first = wire.book(TURN);
    assert!(first >= before - Duration::from_millis(3));
    assert_eq!(wire.book(TURN), first + TURN);
    assert_eq!(wire.book(TURN), first + 2 * TURN);
}

/// A busy machine can only delay datagrams, so it cannot make this fail.
#[test]
fn no_batch_is_long_or_ahead_of_the_rate() {
    const BYTES_A_MILLISECOND: usize = 50_000;
    const HEADERS: usize = 8 + 20 + 38;
    let options = Options::new().rate(8000 * BYTES_A_MILLISECOND as u64).burst(100_000);
    let mut plan = Plan::new(Route::default(), &options).unwrap();
    plan.lead_in = Duration::ZERO;
    let data = random_bytes(1, 5 << 20);
    for input in [file(&data), pipe(&data)] {
        let (wire, batches) = channel();
        let start = Instant::now();
        let socket = move |batch: &[u8], size| {
            let wire_len = batch.len() + batch.len().div_ceil(size) * HEADERS;
            wire.send((start.elapsed(), wire_len)).map_err(io::Error::other)
        };
        send_to(&sender(&options), plan, input, socket).unwrap();
        let mut sent = 0;
        for (at, len) in batches.try_iter() {
            assert!(len <= BYTES_A_MILLISECOND / 4);
            assert!(sent as f64 <= 1e3 * at.as_secs_f64() * BYTES_A_MILLISECOND as f64);
            sent += len;
        }
        assert!(sent > data.len());
    }
}

#[test]
fn a_socket_that_fails_from_the_start_ends_the_run_also_while_the_input_is_idle() {
    let options = Options::new();
    let data = random_bytes(1, 5 << 20);
    let (idle, _open) = idle_after(&[], || {});
    for input in [file(&data), pipe(&data), idle] {
        let socket = |_: &[u8], _| Err(ErrorKind::NetworkUnreachable.into());
        let outcome = send_to(&sender(&options), plan(&options), input, socket);
        let Err(Error::Write(error)) = outcome else { panic!("{outcome:?}") };
        assert_eq!(error.kind(), ErrorKind::NetworkUnreachable);
    }
}

/// Sends `data` through a socket that fails the calls numbered 2 to 4. Returns the notices too.
fn through_failures(data: &[u8], options: &Options, kind: ErrorKind) -> (Datagrams, Sent, String) {
    let notices = Arc::new(Mutex::new(String::new()));
    let noted = notices.clone();
    let sender = sender(options).notify(move |notice| match notice {
        Notice::LinkDown { .. } => noted.lock().unwrap().push_str("down "),
        Notice::LinkUp { .. } => noted.lock().unwrap().push_str("up "),
        other => panic!("{other:?}"),
    });
    let (wire, datagrams) = channel();
    let mut calls = 0;
    let socket = move |batch: &[u8], size| {
        calls += 1;
        if (2..=4).contains(&calls) {
            return Err(kind.into());
        }
        batch
            .chunks(size)
            .try_for_each(|datagram| wire.send(datagram.to_vec()))
            .map_err(io::Error::other)
    };
    let sent = send_to(&sender, plan(options), pipe(data), socket).unwrap();
    (datagrams.try_iter().collect(), sent, notices.lock().unwrap().clone())
}

#[test]
fn a_link_that_is_down_is_waited_for_and_nothing_is_lost() {
    let data = random_bytes(1, 500_000);
    for kind in [ErrorKind::NetworkUnreachable, ErrorKind::AddrNotAvailable] {
        let (all, sent, notices) = through_failures(&data, &Options::new(), kind);
        assert_eq!(notices, "down up ");
        assert_eq!(sent.refused_datagrams, 0);
        assert_eq!(assert_arrives(&all, &data).link.unwrap().lost_datagrams, 0);
    }
}

#[test]
fn drops_by_a_filter_and_in_a_live_stream_are_counted() {
    let data = random_bytes(1, 500_000);
    let live = Options::new().flush(PATIENCE);
    for (options, kind) in
        [(Options::new(), ErrorKind::PermissionDenied), (live, ErrorKind::NetworkDown)]
    {
        let (all, sent, _) = through_failures(&data, &options, kind);
        assert!(sent.refused_datagrams >= 3);
        assert_eq!(sent.datagrams - sent.refused_datagrams, all.len() as u64);
    }
}

#[test]
fn a_file_that_is_rewritten_has_no_end_sent_and_one_that_is_touched_has() {
    for first_byte in [0, 1] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, vec![0; 900_000]).unwrap();
        let mut other = file.reopen().unwrap();
        let rewrite = move |sent| {
            if sent > 40 {
                other.rewind().and_then(|()| other.write_all(&[first_byte])).unwrap();
                other.set_modified(std::time::UNIX_EPOCH).unwrap();
            }
        };
        let options = Options::new();
        let input = file.reopen().unwrap().into();
        let (all, outcome) = capture(&sender(&options), plan(&options), input, rewrite);
        let (_, received) = receive(&all, &options);
        if first_byte == 0 {
            assert!(outcome.is_ok() && received.is_ok());
        } else {
            assert!(matches!(outcome, Err(Error::Changed)));
            assert_eq!(content_of(all.last().unwrap()).0, Content::Note(Note::Abort));
            assert_eq!(lost(received), [(900_000, None)]);
        }
    }
}

#[test]
fn a_file_that_is_stopped_gets_parity_for_what_was_sent_and_is_cut_short() {
    let data = random_bytes(1, 20 << 20);
    // Before the coder has begun the block, and after.
    for count in [100, 11_000] {
        let stop = Cancel::new();
        let options = Options::new();
        let sender = sender(&options).stop(&stop);
        let (all, outcome) =
            capture(&sender, plan(&options), file(&data), switch_after(&stop, count));
        let sent = outcome.unwrap();
        assert!(sent.stopped && sent.data_bytes < data.len() as u64);
        let (received, outcome) = receive(all[..20].iter().chain(&all[25..]), &options);
        assert!(received == data[..sent.data_bytes as usize]);
        let Err(Error::Lost(report)) = outcome else { panic!("{outcome:?}") };
        assert!(report.link.unwrap().sender_stopped);
        assert_eq!(ranges(&report), [(sent.data_bytes, None)]);
    }
}

#[test]
fn all_that_was_read_of_a_pipe_is_sent_after_a_stop_and_only_a_live_stream_is_whole() {
    let data = random_bytes(1, 500_001);
    for options in [Options::new(), Options::new().flush(PATIENCE)] {
        let stop = Cancel::new();
        let switch = stop.clone();
        let (input, _open) = idle_after(&data, move || switch.cancel());
        let (all, outcome) = capture(&sender(&options).stop(&stop), plan(&options), input, |_| {});
        let is_live = options.flush.is_some();
        assert_eq!(outcome.unwrap().stopped, !is_live);
        let (received, outcome) = receive(all[..20].iter().chain(&all[25..]), &options);
        assert!(received == data);
        assert_eq!(outcome.is_ok(), is_live);
    }
}

#[test]
fn a_sender_can_be_cancelled_at_any_point() {
    let data = random_bytes(1, 3 << 20);
    let cancelled = |options: Options, input: &dyn Fn(&Cancel) -> Input, count| {
        let cancel = Cancel::new();
        let options = options.cancel(&cancel);
        let plan = Plan::new(Route::default(), &options).unwrap();
        let (_, outcome) =
            capture(&sender(&options), plan, input(&cancel), switch_after(&cancel, count));
        assert!(matches!(outcome, Err(Error::Cancelled)), "{outcome:?}");
    };
    // Amid the data, amid the parity, and in a turn of three hours.
    for (rate, count) in [(u64::MAX, 100), (u64::MAX, 2200), (1, 1)] {
        cancelled(Options::new().rate(rate), &|_| file(&data), count);
        cancelled(Options::new().rate(rate), &|_| pipe(&data), count);
    }
    let open = Mutex::new(Vec::new());
    let idle = |cancel: &Cancel| {
        let cancel = cancel.clone();
        let (input, other_end) = idle_after(&[], move || cancel.cancel());
        open.lock().unwrap().push(other_end);
        input
    };
    cancelled(Options::new(), &idle, usize::MAX);
    cancelled(Options::new().flush(PATIENCE), &idle, usize::MAX);
}

#[test]
fn a_sender_can_be_cancelled_or_stopped_while_the_link_is_down() {
    for cancels in [true, false] {
        let switch = Cancel::new();
        let sender = sender(&Options::new());
        let sender = if cancels { sender.cancel(&switch) } else { sender.stop(&switch) };
        let sender = sender.notify(move |_| switch.cancel());
        let mut calls = 0;
        let socket = move |_: &[u8], _| {
            calls += 1;
            if calls == 1 { Ok(()) } else { Err(ErrorKind::NetworkDown.into()) }
        };
        match send_to(&sender, plan(&Options::new()), file(&[0; 500_000]), socket) {
            Err(Error::Cancelled) => assert!(cancels),
            Err(Error::Write(_)) => assert!(!cancels),
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn a_sender_announces_its_phase_and_the_total_if_it_knows_that() {
    let data = random_bytes(1, 500_000);
    for (input, total) in [(file(&data), Some(500_000)), (pipe(&data), None)] {
        let (watcher, seen) = channel();
        let options = Options::new().watch(move |p| _ = watcher.send((p.phase, p.done, p.total)));
        datagrams_of(input, &options);
        let seen = Vec::from_iter(seen.try_iter());
        assert_eq!(seen.first(), Some(&(Phase::Streaming, 0, total)));
        assert_eq!(seen.last(), Some(&(Phase::Streaming, 500_000, total)));
    }
}
