//! The `AsyncRead` and `AsyncWrite` wrappers, in our container and the standard formats.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use futures_util::FutureExt;
use proptest::prelude::*;
use tightwire::{
    Algorithm, Config, Error, Limit,
    io::{Duplex, Reader, Writer},
};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    runtime::Builder,
};

use crate::{heap, support::*};

#[derive(Clone, Debug)]
struct Format {
    config: Config,
    raw: bool,
}

fn formats() -> Vec<Format> {
    let raw = STANDARD.map(|algorithm| Format { config: algorithm.into(), raw: true });
    configs().into_iter().map(|config| Format { config, raw: false }).chain(raw).collect()
}

impl Format {
    fn writer<W>(&self, sink: W) -> Writer<W> {
        if self.raw {
            Writer::compress_raw(sink, &self.config).unwrap()
        } else {
            Writer::compress(sink, &self.config)
        }
    }

    fn reader<R>(&self, source: R) -> Reader<R> {
        if self.raw {
            Reader::decompress_raw(source, &self.config).unwrap()
        } else {
            Reader::decompress(source, &self.config)
        }
    }

    fn duplex<S>(&self, connection: S) -> Duplex<S> {
        if self.raw {
            Duplex::new_raw(connection, &self.config).unwrap()
        } else {
            Duplex::new(connection, &self.config)
        }
    }

    async fn compress(&self, plain: &[u8]) -> Vec<u8> {
        let mut writer = self.writer(Vec::new());
        writer.write_all(plain).await.and(writer.shutdown().await).unwrap();
        writer.into_inner()
    }
}

async fn read_all(
    mut reader: impl AsyncRead + Unpin,
    buffer_len: usize,
) -> (Vec<u8>, Result<(), Error>) {
    let (mut all, mut buffer) = (Vec::new(), vec![0; buffer_len]);
    loop {
        match reader.read(&mut buffer).await {
            Ok(0) => return (all, Ok(())),
            Ok(len) => all.extend_from_slice(&buffer[..len]),
            Err(error) => {
                assert_eq!(
                    inner(&reader.read(&mut buffer).await.unwrap_err()),
                    inner(&error),
                    "an error must stay"
                );
                return (all, Err(inner(&error)));
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn chunking_and_pending_change_nothing(
        format in prop::sample::select(formats()), plain in any_message(), piece_len in 1..=64usize, buffer_len in 1..=64usize,
    ) {
        Builder::new_current_thread().build().unwrap().block_on(async {
            let mut writer = format.writer(Choppy::new(Vec::new(), piece_len));
            for piece in plain.chunks(buffer_len) {
                writer.write_all(piece).await.unwrap();
            }
            writer.shutdown().await.unwrap();
            let wire = &writer.get_ref().inner[..];
            assert_eq!(read_all(format.reader(Choppy::new(wire, piece_len)), buffer_len).await, (plain.clone(), Ok(())));

            // And the other way round: a reader that compresses, into a writer that decompresses.
            let (source, sink) = (Choppy::new(&plain[..], piece_len), Choppy::new(Vec::new(), buffer_len));
            let (mut reader, mut writer) = match format.raw {
                true => (Reader::compress_raw(source, &format.config).unwrap(), Writer::decompress_raw(sink, &format.config).unwrap()),
                false => (Reader::compress(source, &format.config), Writer::decompress(sink, &format.config)),
            };
            tokio::io::copy_buf(&mut reader, &mut writer).await.and(writer.shutdown().await).unwrap();
            assert_eq!((&writer.get_ref().inner, writer.stats()), (&plain, reader.stats()));
        });
    }
}

#[tokio::test]
async fn a_thousand_lock_step_rounds_never_hang_and_half_close_works() {
    for format in formats() {
        let (near, far) = tcp_pair().await;
        let (mut client, server) = (format.duplex(Choppy::new(near, 16)), format.duplex(far));
        let echo = tokio::spawn(async {
            let (mut reader, mut writer) = tokio::io::split(server);
            tokio::io::copy(&mut reader, &mut writer).await?;
            writer.write_all(b"bye").await.and(writer.shutdown().await)
        });
        without_hanging(async {
            for request in events(1, 1000) {
                let mut reply = vec![0; request.len()];
                client.write_all(&request).await.and(client.flush().await).unwrap();
                client.read_exact(&mut reply).await.unwrap();
                assert_eq!(reply, request);
            }
            client.shutdown().await.unwrap();
            assert_eq!(read_all(&mut client, 16).await, (b"bye".to_vec(), Ok(())));
            echo.await.unwrap().unwrap();
        })
        .await;
        assert_eq!(client.received().plain_bytes, client.sent().plain_bytes + 3);
    }
}

#[tokio::test]
async fn every_prefix_and_a_dropped_writer_are_errors() {
    for format in formats() {
        let mut writer = format.writer(Vec::new());
        writer.write_all(&text(150)).await.and(writer.flush().await).unwrap();
        let (flushed, ending) = read_all(format.reader(&writer.get_ref()[..]), 99).await;
        assert!(flushed == text(150) && ending.is_err(), "{format:?}");

        for wire in cuts(&format.compress(&text(150)).await) {
            let (_, ending) = read_all(format.reader(&wire[..]), 99).await;
            assert!(
                matches!(ending, Err(Error::Truncated | Error::Unfinished)),
                "{format:?} {ending:?}"
            );
        }
    }
    let mut writer = Writer::decompress(Vec::new(), Config::default());
    writer.write_all(b"\xf7TW").await.unwrap();
    assert_eq!(inner(&writer.shutdown().await.unwrap_err()), Error::Truncated);
}

#[tokio::test]
async fn junk_on_an_open_connection_is_an_error_at_once() {
    for format in formats() {
        let (mut near, far) = tokio::io::duplex(4096);
        near.write_all(&[&format.compress(&text(150)).await[..], b"xy"].concat()).await.unwrap();
        let (plain, ending) = without_hanging(read_all(format.reader(far), 99)).await;
        assert!(
            plain == text(150) && matches!(ending, Err(Error::UnknownFormat { .. })),
            "{format:?}"
        );
    }
}

#[tokio::test]
async fn a_stream_can_end_while_its_connection_goes_on() {
    for format in formats() {
        let (near, far) = tokio::io::duplex(4096);
        let mut writer = format.writer(Choppy::new(near, 3));
        writer.write_all(&text(150)).await.unwrap();
        for _ in 0..2 {
            while writer.flush().now_or_never().is_none() {}
            while writer.finish().now_or_never().is_none() {}
        }
        assert_eq!(inner(&writer.write(b"late").await.unwrap_err()), Error::Finished);
        writer.get_mut().write_all(b"plain").await.unwrap();

        let mut reader = format.reader(far).single_stream();
        assert_eq!(without_hanging(read_all(&mut reader, 99)).await, (text(150), Ok(())));
        assert_eq!(reader.unused(), b"plain", "{format:?}");
    }
}

#[tokio::test]
async fn a_single_stream_of_any_size_ends_on_an_open_connection() {
    let powers = (9..19).flat_map(|log| [(1 << log) - 1, 1 << log, (1 << log) + 1, 3 << log >> 1]);
    let lens: Vec<usize> = (0..20).chain([1500, 5120, 21_504]).chain(powers).collect();
    let formats =
        formats().into_iter().filter(|format| STANDARD.contains(&format.config.algorithm()));
    for (format, &len) in
        formats.flat_map(|format| lens.iter().map(move |len| (format.clone(), len)))
    {
        for plain in [vec![b'a'; len], text(len), noise(len)] {
            let mut wires = vec![format.compress(&plain).await];
            if format.raw && format.config.algorithm() == Algorithm::Deflate {
                // The same without its zlib wrapper.
                wires.push(wires[0][2..wires[0].len() - 4].to_vec());
            }
            for (wire, after) in wires.iter().flat_map(|wire| [(wire, &b""[..]), (wire, b"next")]) {
                let (mut near, far) = tokio::io::duplex(2 * MIB);
                near.write_all(&[wire, after].concat()).await.unwrap();
                let mut reader = format.reader(far).single_stream();
                let read = without_hanging(read_all(&mut reader, 4096)).await;
                assert!(read == (plain.clone(), Ok(())), "{format:?} {len}");
                assert!(after.starts_with(reader.unused()), "{format:?} {len}");
            }
        }
    }
}

#[tokio::test]
async fn a_duplex_can_answer_a_peer_that_has_finished() {
    for format in formats() {
        let (near, far) = tokio::io::duplex(4096);
        let (mut client, mut server) = (format.duplex(near), format.duplex(far).single_stream());
        client.write_all(b"request").await.and(client.finish().await).unwrap();
        client.get_mut().write_all(b"plain").await.unwrap();
        assert_eq!(without_hanging(read_all(&mut server, 99)).await, (b"request".into(), Ok(())));
        assert_eq!(server.unused(), b"plain", "{format:?}");
        server.write_all(b"reply").await.and(server.shutdown().await).unwrap();
        assert_eq!(read_all(client, 99).await, (b"reply".into(), Ok(())));
    }
}

#[test]
fn a_duplex_refuses_a_format_that_would_stall() {
    for algorithm in [Algorithm::Splay, Algorithm::Sr] {
        assert!(matches!(Duplex::new_raw((), algorithm), Err(Error::Unsupported { .. })));
    }
}

#[tokio::test]
async fn a_reader_can_keep_its_blocks_whole_across_pauses() {
    let plain = text(20_000);
    let reader = |flush| {
        Reader::compress(Choppy::new(&plain[..], 1000), Algorithm::Bwt).flush_when_pending(flush)
    };
    let whole = write_bytes(tightwire::wire::ByteCompressor::new(Algorithm::Bwt), &plain);
    assert!(read_all(reader(true), 4096).await.0.len() > whole.len());
    assert!(read_all(reader(false), 4096).await == (whole, Ok(())));
}

#[tokio::test]
async fn a_full_sink_holds_the_writer_back() {
    for format in formats() {
        let (near, _unread) = tokio::io::duplex(1024);
        let (mut writer, plain) = (format.writer(near), noise(12 * MIB));
        let mut rest = &plain[..];
        for _ in 0..2000 {
            rest = &rest[writer.write(rest).now_or_never().map_or(0, Result::unwrap)..];
        }
        // Raw brotli gathers twice its window of noise before it writes any.
        let is_raw_brotli = format.raw && format.config.algorithm() == Algorithm::Brotli;
        let most_held = if is_raw_brotli { 8 * MIB } else { 2 * MIB };
        assert!(writer.stats().plain_bytes <= most_held as u64, "{format:?}");
    }
}

#[tokio::test]
async fn the_limit_is_exact() {
    for format in formats() {
        let wire = format.compress(&text(1000)).await;
        let limited = |max| {
            Format { config: format.config.clone().max_total(max), ..format }.reader(&wire[..])
        };
        assert_eq!(read_all(limited(1000), 99).await.1, Ok(()));
        assert!(matches!(
            read_all(limited(999), 99).await.1,
            Err(Error::LimitExceeded { limit: Limit::Total, .. })
        ));
    }
}

#[tokio::test(flavor = "current_thread")]
async fn always_ready_input_does_not_starve_another_task() {
    let turns = count_turns();
    for format in formats() {
        let len = if format.config.algorithm() == Algorithm::Zstd { 64 * MIB } else { 4 * MIB };
        turns.store(0, Ordering::Relaxed);
        let wire = format.compress(&vec![0; len]).await;
        assert!(turns.swap(0, Ordering::Relaxed) >= len >> 18, "{format:?}");
        let mut reader = format.reader(&wire[..]);
        let copy = tokio::task::unconstrained(async {
            tokio::io::copy(&mut reader, &mut tokio::io::sink()).await
        });
        assert_eq!(copy.await.unwrap(), len as u64);
        assert!(turns.load(Ordering::Relaxed) >= len / (2 * MIB), "{format:?}");
    }
}

#[test]
fn a_large_bwt_block_goes_to_the_blocking_pool_and_small_bodies_do_not() {
    let threads_started = |work: &dyn Fn(&tokio::runtime::Runtime)| {
        let started = Arc::new(AtomicUsize::new(0));
        let counter = started.clone();
        work(
            &Builder::new_current_thread()
                .on_thread_start(move || _ = counter.fetch_add(1, Ordering::Relaxed))
                .build()
                .unwrap(),
        );
        started.load(Ordering::Relaxed)
    };
    let round_trip = async |format: Format, len| {
        let wire = format.compress(&text(len)).await;
        assert!(read_all(format.reader(&wire[..]), 4096).await == (text(len), Ok(())));
    };
    let small = || {
        futures_util::future::join_all(
            formats().into_iter().cycle().take(1000).map(|format| round_trip(format, 3000)),
        )
    };
    // Each model's first use is long work.
    threads_started(&|runtime| drop(runtime.block_on(small())));
    assert_eq!(threads_started(&|runtime| drop(runtime.block_on(small()))), 0);

    let bwt = Format { config: Config::new(Algorithm::Bwt).level(4).unwrap(), raw: false };
    let wire =
        Builder::new_current_thread().build().unwrap().block_on(bwt.compress(&text(MIB + 99_999)));
    assert!(
        threads_started(&|runtime| assert!(
            runtime.block_on(bwt.compress(&text(MIB + 99_999))) == wire
        )) > 0
    );
    assert!(
        threads_started(&|runtime| assert!(
            runtime.block_on(read_all(bwt.reader(&wire[..]), 999)).0 == text(MIB + 99_999)
        )) > 0
    );
}

#[tokio::test]
async fn what_is_decoded_on_the_blocking_pool_survives_dropped_reads_and_ends_in_its_place() {
    let large = |algorithm| Config::new(algorithm).memory(16 * MIB).unwrap();
    let formats = [(Algorithm::Brotli, true), (Algorithm::Brotli, false), (Algorithm::Sr, false)];
    for format in formats.map(|(algorithm, raw)| Format { config: large(algorithm), raw }) {
        let plain = [text(300_000), noise(100_000), vec![0; MIB]].concat();
        let wire = [&format.compress(&plain).await[..], b"next"].concat();
        let (mut reader, mut read) = (format.reader(&wire[..]).single_stream(), Vec::new());
        while reader.read_buf(&mut read).now_or_never().transpose().unwrap() != Some(0) {}
        assert!(read == plain && reader.unused() == b"next", "{format:?}");

        let mut writer = Writer::decompress(Vec::new(), Config::default());
        if format.raw {
            writer = Writer::decompress_raw(Vec::new(), &format.config).unwrap();
        }
        writer.write_all(&wire[..wire.len() - 4]).await.and(writer.shutdown().await).unwrap();
        assert!(writer.into_inner() == plain, "{format:?}");
    }
}

#[tokio::test]
async fn an_idle_connection_holds_no_tables_or_buffers() {
    for config in configs() {
        let (_connection, usage) = warmed_up(|| {
            let (near, _far) = tokio::io::duplex(64);
            heap::measure(|| {
                let mut connection = Duplex::new(near, &config);
                assert!(connection.read(&mut [0; 8]).now_or_never().is_none());
                assert!(connection.flush().now_or_never().is_some());
                connection
            })
        });
        assert!(usage.held < 1024, "{config:?} {usage:?}");
    }
}
