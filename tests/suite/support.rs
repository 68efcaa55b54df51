//! Inputs, configurations and helpers that the tests share.

use std::{
    fs, io,
    path::{Path, PathBuf},
    pin::{Pin, pin},
    sync::{
        Arc, LazyLock,
        atomic::{AtomicUsize, Ordering},
    },
    task::{Context, Poll, Waker, ready},
    time::Duration,
};

use proptest::{prelude::*, test_runner::RngSeed};
use tightwire::{
    Algorithm, Config, Error, Model, Result,
    wire::{ByteCompressor, ByteDecompressor, MessageCompressor, MessageDecompressor},
};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

pub const MIB: usize = 1 << 20;
pub const STANDARD: [Algorithm; 4] =
    [Algorithm::Gzip, Algorithm::Deflate, Algorithm::Brotli, Algorithm::Zstd];

pub fn data_path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(name)
}

pub fn shared(name: &str) -> PathBuf {
    PathBuf::from(
        std::env::var_os("TIGHTWIRE_SHARED")
            .expect("TIGHTWIRE_SHARED must name the corpus's parent"),
    )
    .join(name)
}

pub fn data(name: &str) -> Vec<u8> {
    fs::read(data_path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
}

/// Repeatable pseudo-random numbers.
pub fn numbers(mut state: u64) -> impl FnMut() -> usize {
    move || {
        state =
            state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize
    }
}

/// Splits records that each follow a 4-byte little-endian length.
pub fn records(file: &[u8]) -> Vec<Vec<u8>> {
    let mut rest = file;
    let next = || {
        let len = u32::from_le_bytes(rest.split_off(..4)?.try_into().unwrap());
        Some(rest.split_off(..len as usize).unwrap().to_vec())
    };
    std::iter::from_fn(next).collect()
}

pub fn noise(len: usize) -> Vec<u8> {
    let mut next = numbers(len as u64);
    (0..len).map(|_| next() as u8).collect()
}

pub fn events(seed: u64, count: usize) -> Vec<Vec<u8>> {
    let mut next = numbers(seed);
    let event = |id| {
        let (side, price) = (["buy", "sell"][next() % 2], next() % 10_000);
        format!(
            r#"{{"type":"trade","id":{id},"side":"{side}","price":"{price}.50","venue":"north"}}"#
        )
        .into_bytes()
    };
    (1000..1000 + count).map(event).collect()
}

/// Lines of another shape than [`events`].
pub fn log_lines(seed: u64, count: usize) -> Vec<Vec<u8>> {
    let mut next = numbers(seed);
    let line = |_| {
        let page = ["/", "/cart", "/search?q=wire"][next() % 3];
        format!(
            "10.0.{}.{} - GET {page} HTTP/1.1 200 {}ms Mozilla/5.0 (X11; Linux)",
            next() % 4,
            next() % 256,
            next() % 90
        )
    };
    (0..count).map(line).map(String::into_bytes).collect()
}

pub fn text(len: usize) -> Vec<u8> {
    let mut text = events(3, len / 60 + 1).join(&b'\n');
    text.truncate(len);
    text
}

/// Messages of every awkward kind, at the edges of the frame formats.
pub fn awkward_messages() -> Vec<Vec<u8>> {
    let mut messages =
        vec![vec![], vec![0], vec![], vec![0xff; 3], b"\n\r\n".to_vec(), (0..=255).collect()];
    messages.extend([111, 112, 127, 128, 1024, 1025].map(noise));
    messages.extend([1024, 1025, 8192, 8193, 65_536, 65_537].map(text));
    messages.extend([noise(70_001), vec![0; 150_000], "größer → 大".repeat(9).into_bytes()]);
    messages.extend(events(4, 20));
    messages
}

pub fn model() -> Model {
    static MODEL: LazyLock<Model> = LazyLock::new(|| Model::train(events(1, 500)).unwrap());
    MODEL.clone()
}

pub fn skrot_models() -> [Model; 2] {
    [Algorithm::SkrotLzma, Algorithm::SkrotLz4]
        .map(|algorithm| Model::train_skrot(algorithm, &text(4000)).unwrap())
}

/// Every algorithm by itself, then with each kind of model that it takes.
pub fn configs() -> Vec<Config> {
    static CONFIGS: LazyLock<Vec<Config>> = LazyLock::new(|| {
        let with = |algorithm, model| Config::new(algorithm).model(model).unwrap();
        let algorithms = Algorithm::ALL.iter().copied();
        let modelled = algorithms
            .clone()
            .filter(|algorithm| algorithm.takes_model())
            .map(|algorithm| with(algorithm, model()));
        algorithms
            .map(Config::new)
            .chain(modelled)
            .chain(skrot_models().map(|model| with(model.algorithm(), model)))
            .collect()
    });
    CONFIGS.clone()
}

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Noise, runs, and text that repeats itself.
pub fn any_message() -> impl Strategy<Value = Vec<u8>> {
    let piece = prop_oneof![
        prop::collection::vec(any::<u8>(), 0..40),
        (prop::collection::vec(any::<u8>(), 1..5), 0..200usize)
            .prop_map(|(period, count)| period.repeat(count)),
        (0..8u64).prop_map(|seed| events(seed, 1).concat()),
    ];
    prop::collection::vec(piece, 0..5).prop_map(|pieces| pieces.concat())
}

/// A finished stream of `messages`, and where each of them ends in it.
pub fn stream_of(config: &Config, messages: &[Vec<u8>]) -> (Vec<u8>, Vec<usize>) {
    let (mut compressor, mut wire) = (MessageCompressor::new(config), Vec::new());
    let ends = messages
        .iter()
        .map(|message| compressor.compress(message, &mut wire).map(|()| wire.len()).unwrap())
        .collect();
    compressor.finish(&mut wire).unwrap();
    (wire, ends)
}

/// The messages in `wire`, fed in pieces of `piece_len`, and how it ended.
pub fn read_messages(config: &Config, wire: &[u8], piece_len: usize) -> (Vec<Vec<u8>>, Result<()>) {
    let (mut decompressor, mut messages) = (MessageDecompressor::new(config), Vec::new());
    let fed = wire.chunks(piece_len).try_for_each(|mut piece| {
        while let Some(message) = decompressor.decompress(&mut piece)? {
            messages.push(message.to_vec());
        }
        Ok(())
    });
    let ending = fed.and_then(|()| decompressor.finish());
    if let Err(error) = &ending {
        assert_eq!(
            decompressor.decompress(&mut &[][..]).as_ref(),
            Err(error),
            "an error must stay"
        );
        assert_eq!(
            decompressor.finish().as_ref(),
            Err(error),
            "an error must never become a clean end"
        );
    }
    (messages, ending)
}

pub fn write_bytes(mut compressor: ByteCompressor, plain: &[u8]) -> Vec<u8> {
    let mut wire = Vec::new();
    compressor.compress(plain, &mut wire).unwrap();
    compressor.finish(&mut wire).unwrap();
    wire
}

/// The bytes in `wire`, fed in pieces of `piece_len`, and how it ended.
pub fn read_bytes(
    mut decompressor: ByteDecompressor,
    wire: &[u8],
    piece_len: usize,
) -> (Vec<u8>, Result<()>) {
    let mut plain = Vec::new();
    let mut read = || {
        for mut piece in wire.chunks(piece_len) {
            while decompressor.decompress(&mut piece, &mut plain)? {}
        }
        while decompressor.finish(&mut plain)? {}
        Ok(())
    };
    let ending = read();
    (plain, ending)
}

pub fn to_raw(config: impl Into<Config>, plain: &[u8]) -> Vec<u8> {
    write_bytes(ByteCompressor::raw(config).unwrap(), plain)
}

pub fn from_raw(config: impl Into<Config>, wire: &[u8]) -> Result<Vec<u8>> {
    let (plain, ending) = read_bytes(ByteDecompressor::raw(config)?, wire, usize::MAX);
    ending.map(|()| plain)
}

pub fn inner(error: &io::Error) -> Error {
    Error::from_io(error).unwrap_or_else(|| panic!("not one of ours: {error}")).clone()
}

/// Turns a hang into a failure. It is far too long to be a test of speed.
pub async fn without_hanging<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(300), work).await.expect("it hung")
}

/// Runs a future that waits for no I/O, and so is ready to go on whenever it yields.
pub fn finish<T>(future: impl Future<Output = T>) -> T {
    let (mut future, mut cx) = (pin!(future), Context::from_waker(Waker::noop()));
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut cx) {
            return output;
        }
    }
}

/// What `measure` gives on its second run. The first pays for what a process or a thread sets up
/// only once, such as the counters behind the metrics.
pub fn warmed_up<T>(measure: impl Fn() -> T) -> T {
    drop(measure());
    measure()
}

/// Starts a task that counts the turns that it gets.
pub fn count_turns() -> Arc<AtomicUsize> {
    let turns = Arc::new(AtomicUsize::new(0));
    let counter = turns.clone();
    tokio::spawn(async move {
        loop {
            counter.fetch_add(1, Ordering::Relaxed);
            tokio::task::yield_now().await;
        }
    });
    turns
}

/// Moves at most `limit` bytes at a time, and is `Pending` before every call.
pub struct Choppy<T> {
    pub inner: T,
    limit: usize,
    rested: [bool; 2],
}

impl<T> Choppy<T> {
    pub fn new(inner: T, limit: usize) -> Self {
        Self { inner, limit, rested: [false; 2] }
    }

    fn rest(&mut self, direction: usize, cx: &mut Context<'_>) -> Poll<()> {
        self.rested[direction] ^= true;
        if self.rested[direction] {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(())
    }
}

impl<T: AsyncRead + Unpin> AsyncRead for Choppy<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        ready!(self.rest(0, cx));
        let mut bytes = vec![0; self.limit.min(buf.remaining())];
        let mut part = ReadBuf::new(&mut bytes);
        ready!(Pin::new(&mut self.inner).poll_read(cx, &mut part))?;
        buf.put_slice(part.filled());
        Poll::Ready(Ok(()))
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for Choppy<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        ready!(self.rest(1, cx));
        let len = self.limit.min(buf.len());
        Pin::new(&mut self.inner).poll_write(cx, &buf[..len])
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.rest(1, cx));
        Pin::new(&mut self.inner).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_shutdown(cx)
    }
}

/// Both ends of a TCP connection on loopback.
pub async fn tcp_pair() -> (tokio::net::TcpStream, tokio::net::TcpStream) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (near, far) = tokio::join!(
        tokio::net::TcpStream::connect(listener.local_addr().unwrap()),
        listener.accept()
    );
    let (near, far) = (near.unwrap(), far.unwrap().0);
    near.set_nodelay(true).and_then(|()| far.set_nodelay(true)).unwrap();
    (near, far)
}

/// Two different models with the same tag, which the birthday paradox makes quick to find.
pub fn twin_models() -> [Model; 2] {
    let mut seen = std::collections::HashMap::new();
    let mut models = (0..).map(|n| {
        Model::from_sample(format!("{n:08} is the number of this sample, {n:08}").as_bytes())
            .unwrap()
    });
    models.find_map(|model| Some([seen.insert(model.id().tag(), model.clone())?, model])).unwrap()
}

pub fn cuts(bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    (0..bytes.len()).map(|len| bytes[..len].to_vec())
}

pub fn flips(bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    (0..bytes.len() * 8).map(|bit| {
        let mut flipped = bytes.to_vec();
        flipped[bit / 8] ^= 1 << (bit % 8);
        flipped
    })
}
