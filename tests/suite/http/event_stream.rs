//! A broadcast as server-sent events, read with zlib.

use std::io::Write;

use flate2::write::GzDecoder;
use futures_util::FutureExt;
use http::{HeaderMap, HeaderValue, header};
use http_body_util::BodyExt;
use proptest::{prelude::*, sample::Index};
use tightwire::{Config, broadcast::Broadcast, http::EventStream};

use crate::support::*;

struct Page {
    body: EventStream,
    gzip: Option<GzDecoder<Vec<u8>>>,
    wire_len: usize,
    has_ended: bool,
}

impl Page {
    fn open(feed: &Broadcast, accepted: &'static str, topics: &[&str]) -> Self {
        let request =
            HeaderMap::from_iter([(header::ACCEPT_ENCODING, HeaderValue::from_static(accepted))]);
        let (head, body) =
            EventStream::new(feed, &request).follow(topics).into_response().into_parts();
        assert_eq!(head.headers[header::CONTENT_TYPE], "text/event-stream");
        let gzip = head.headers.get(header::CONTENT_ENCODING).map(|_| GzDecoder::new(Vec::new()));
        Self { body, gzip, wire_len: 0, has_ended: false }
    }

    /// The text that can be decoded now, without comments.
    fn read(&mut self) -> String {
        let mut text = Vec::new();
        while !self.has_ended
            && let Some(frame) = self.body.frame().now_or_never()
        {
            let chunk = frame.map(|frame| frame.unwrap().into_data().unwrap());
            self.wire_len += chunk.as_ref().map_or(0, |chunk| chunk.len());
            self.has_ended = chunk.is_none();
            match (&mut self.gzip, chunk) {
                (Some(gzip), Some(chunk)) => {
                    gzip.write_all(&chunk).and_then(|()| gzip.flush()).unwrap();
                    text.append(gzip.get_mut());
                }
                (Some(gzip), None) => gzip.try_finish().unwrap(),
                (None, chunk) => text.extend(chunk.unwrap_or_default()),
            }
        }
        String::from_utf8(text).unwrap().trim_start_matches(":\n\n").to_owned()
    }
}

#[test]
fn a_message_stays_data_whatever_it_holds() {
    let feed = Broadcast::new(Config::default());
    let mut pages =
        ["gzip, br", "*", "gzip;q=0", "br"].map(|list| Page::open(&feed, list, &["mine"]));
    assert_eq!(pages.each_ref().map(|page| page.gzip.is_some()), [true, true, false, false]);
    feed.send_to("other", "not for these").unwrap();
    for (message, event) in [
        (&b"plain"[..], "data:plain\n\n"),
        (b"", "data:\n\n"),
        (b" a\r\n\nevent: b\rc\n", "data:  a\ndata:\ndata:event: b\ndata:c\ndata:\n\n"),
        (b"\xff\x00", "event:base64\ndata:/wA=\n\n"),
    ] {
        feed.send_to("mine", message).unwrap();
        pages.iter_mut().for_each(|page| assert_eq!(page.read(), event));
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn gzip_says_what_plain_says_and_ends_with_a_right_check(
        steps in prop::collection::vec((0..20u8, any::<Index>(), 0..17u32), 1..200),
    ) {
        let feed = Broadcast::with_backlog(Config::default(), 8, usize::MAX);
        let open = || ["gzip", ""].map(|list| Page::open(&feed, list, &[]));
        let (mut pairs, source) = (vec![open()], events(1, 1500).concat());
        for (step, pick, log) in steps {
            let message = &source[pick.index(9000)..][..pick.index(1 << log)];
            match step {
                0 | 1 => pairs.push(open()),
                2 => feed.store(message)?,
                3..13 => feed.send(message)?,
                _ => {
                    let [gzip, plain] = pick.get_mut(&mut pairs);
                    prop_assert!(gzip.read() == plain.read());
                }
            }
        }
        feed.close();
        for [gzip, plain] in &mut pairs {
            prop_assert!(gzip.read() == plain.read() && gzip.has_ended);
        }
    }
}

#[test]
fn a_slow_page_is_told_and_then_goes_on_compressed() {
    let feed = Broadcast::with_backlog(Config::default(), 4, usize::MAX);
    let (mut page, messages) = (Page::open(&feed, "gzip", &[]), events(1, 500));
    messages[..10].iter().for_each(|message| feed.send(&message[..]).unwrap());
    assert_eq!(page.read(), "event:lagged\ndata:10\n\n");
    for message in &messages {
        feed.send(&message[..]).unwrap();
        assert_eq!(page.read().as_bytes(), [b"data:", &message[..], b"\n\n"].concat());
    }
    assert!(page.wire_len < messages.concat().len() / 2);
}

#[test]
fn a_secret_leaves_no_trace_in_later_sizes() {
    let sizes = ["token=right-guess", "token=other-value"].map(|secret| {
        let feed = Broadcast::new(Config::default());
        let mut page = Page::open(&feed, "gzip", &[]);
        feed.send("before").and(feed.store(secret)).and(feed.send("token=right-guess")).unwrap();
        assert!(page.read().contains(secret));
        page.wire_len
    });
    assert_eq!(sizes[0], sizes[1]);
}
