//! Made-up binary traffic of several kinds, for `shape`'s tests, fuzzing and benchmark.

use std::{array::from_fn, ops::Range};

pub type Messages = Vec<Vec<u8>>;
/// Makes that many messages of one kind of traffic.
pub type Traffic = fn(usize) -> Messages;

pub const PACKED: [(&str, Traffic); 5] = [
    ("sensor frames", sensor_frames),
    ("order book", order_book),
    ("vehicle bus", vehicle_bus),
    ("route updates", route_updates),
    ("name lookups", name_lookups),
];

pub const PROTOBUF: [(&str, Traffic); 5] = [
    ("trace spans", trace_spans),
    ("fleet positions", fleet_positions),
    ("quotes", quotes),
    ("counters", counters),
    ("world snapshots", world_snapshots),
];

/// Repeatable pseudo-random numbers.
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(0xd134_2543_de82_ef95).wrapping_add(1);
        (self.0 >> 33) as usize % limit
    }

    fn within(&mut self, range: Range<i64>) -> i64 {
        range.start + self.below((range.end - range.start) as usize) as i64
    }

    /// Low numbers come up far more often.
    fn popular(&mut self, limit: usize) -> usize {
        let ceiling = 1 << self.below(limit.ilog2() as usize + 2);
        self.below(limit.min(ceiling))
    }

    pub fn bytes(&mut self, len: usize) -> Vec<u8> {
        (0..len).map(|_| self.below(256) as u8).collect()
    }

    fn word(&mut self, alphabet: &[u8], len: usize) -> String {
        (0..len).map(|_| char::from(alphabet[self.below(alphabet.len())])).collect()
    }
}

fn varint(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

/// A protobuf message that is being written.
#[derive(Clone, Debug, Default)]
pub struct Proto(pub Vec<u8>);

impl Proto {
    fn field(mut self, number: u32, wire_type: u64, content: &[u8]) -> Self {
        self.0.extend(varint(u64::from(number) << 3 | wire_type).iter().chain(content));
        self
    }

    pub fn int(self, number: u32, value: i64) -> Self {
        self.field(number, 0, &varint(value as u64))
    }

    pub fn fixed(self, number: u32, value: u64) -> Self {
        self.field(number, 1, &value.to_le_bytes())
    }

    pub fn double(self, number: u32, value: f64) -> Self {
        self.fixed(number, value.to_bits())
    }

    pub fn float(self, number: u32, value: f32) -> Self {
        self.field(number, 5, &value.to_le_bytes())
    }

    pub fn bytes(self, number: u32, bytes: impl AsRef<[u8]>) -> Self {
        let bytes = bytes.as_ref();
        self.field(number, 2, &[&varint(bytes.len() as u64), bytes].concat())
    }
}

impl AsRef<[u8]> for Proto {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

pub fn proto() -> Proto {
    Proto::default()
}

/// One protobuf message with each record in a repeated field.
pub fn batch(records: &[Vec<u8>]) -> Vec<u8> {
    records.iter().fold(proto(), |batch, record| batch.bytes(1, record)).0
}

/// Three kinds of little-endian frame, with a clock, drifting readings and a CRC-32C.
pub fn sensor_frames(count: usize) -> Messages {
    let (mut dice, mut readings) = (Dice(1), [[0i64; 6]; 3]);
    let frame = |index: usize| {
        let kind = [0, 1, 0, 0, 2][index % 5];
        let mut frame = vec![0xaa, index as u8, kind as u8, 0];
        frame.extend((index as u32 * 2000 + dice.below(30) as u32).to_le_bytes());
        for reading in &mut readings[kind][..4 + kind / 2 * 2] {
            *reading += dice.within(-40..60);
            match kind {
                0 => frame.extend((9.0 + *reading as f32 / 7001.0).to_le_bytes()),
                _ => frame.extend([(*reading as i16).to_le_bytes(), [7, kind as u8]].concat()),
            }
        }
        frame.extend(crc32c::crc32c(&frame).to_le_bytes());
        frame
    };
    (0..count).map(frame).collect()
}

/// Big-endian additions and cancellations of orders.
pub fn order_book(count: usize) -> Messages {
    let mut dice = Dice(2);
    let mut stocks: [_; 300] =
        from_fn(|_| (dice.word(b"ABCDEFGHIJKLMNOP", 4), dice.within(500..30_000)));
    let (mut time, mut open) = (34_200_000_000_000u64, Vec::new());
    let event = |id: usize| {
        time += dice.popular(1 << 20) as u64;
        let is_new = open.is_empty() || dice.below(2) == 0;
        let (stock, order) = match is_new {
            true => (dice.popular(stocks.len()), 7_000_000 + 4 * id as u64),
            false => open.remove(open.len() - 1 - dice.popular(open.len())),
        };
        let head = [if is_new { b'A' } else { b'D' }, (stock >> 8) as u8, stock as u8, 0, 0];
        let mut event = [&head, &time.to_be_bytes()[2..], &order.to_be_bytes()].concat();
        if is_new {
            let (name, price) = &mut stocks[stock];
            *price += dice.within(-2..3);
            open.push((stock, order));
            event.extend([b"BS"[dice.below(2)], 0, 0, 0, 100]);
            event.extend(format!("{name:8}").bytes().chain((*price as u32 * 100).to_be_bytes()));
        }
        event
    };
    (0..count).map(event).collect()
}

/// Timestamped CAN frames of thirty senders, each with its own period.
pub fn vehicle_bus(count: usize) -> Messages {
    let mut dice = Dice(3);
    let mut senders: [_; 30] =
        from_fn(|_| (dice.below(0x800) as u32, 1 + dice.popular(20), [0u16; 3]));
    let mut frames = Vec::new();
    for tick in (0..).take_while(|&tick| tick < count) {
        for (at, (id, period, signals)) in senders.iter_mut().enumerate() {
            if tick % *period == 0 && frames.len() < count {
                signals[at % 3] = signals[at % 3].wrapping_add(dice.below(1 + at) as u16);
                let time = (10_000 * tick + 200 * at + dice.below(40)) as u64;
                let data = signals.map(u16::to_be_bytes).concat();
                let counter = [(tick / *period % 16) as u8, 0];
                frames.push(
                    [&time.to_le_bytes()[..], &id.to_le_bytes(), &[8, 0, 0, 0], &data, &counter]
                        .concat(),
                );
            }
        }
    }
    frames
}

/// BGP updates, whose paths and lists of prefixes vary in length.
pub fn route_updates(count: usize) -> Messages {
    let mut dice = Dice(4);
    let systems: [_; 500] = from_fn(|_| dice.below(200_000) as u32);
    let origins: [_; 400] = from_fn(|_| {
        let path = Vec::from_iter((0..=dice.below(4)).map(|_| systems[dice.popular(500)]));
        (path, dice.bytes(3))
    });
    let update = |_| {
        let (peer, (path, prefix)) = (dice.popular(12), &origins[dice.popular(400)]);
        let hops = path.len() as u8 + 1;
        let mut body =
            vec![2, 0, 0, 0, 16 + 4 * hops, 0x40, 1, 1, 0, 0x40, 2, 2 + 4 * hops, 2, hops];
        body.extend([&systems[peer]].into_iter().chain(path).flat_map(|hop| hop.to_be_bytes()));
        body.extend([0x40, 3, 4, 10, 0, peer as u8, 1]);
        for step in 0..=dice.popular(6) as u8 {
            body.extend([24, prefix[0], prefix[1], prefix[2].wrapping_add(step)]);
        }
        [&[0xff; 16][..], &[0, 18 + body.len() as u8], &body].concat()
    };
    (0..count).map(update).collect()
}

/// DNS queries, each followed by its answer.
pub fn name_lookups(count: usize) -> Messages {
    let mut dice = Dice(5);
    let hosts: [_; 300] = from_fn(|at| {
        let name = dice.word(b"aeioustnrlmc", 4 + at % 9);
        (format!("\x03www{}{name}\x03com\0", char::from(name.len() as u8)), dice.bytes(4))
    });
    let exchange = |_| {
        let (id, (name, address)) = (dice.bytes(2), &hosts[dice.popular(300)]);
        let head = |flags: [u8; 2], answers| {
            [&id, &flags[..], &[0, 1, 0, answers, 0, 0, 0, 0], name.as_bytes(), &[0, 1, 0, 1]]
                .concat()
        };
        let answer = [0xc0, 12, 0, 1, 0, 1, 0, 0, 0, dice.below(60) as u8, 0, 4];
        [head([1, 0], 0), [&head([0x81, 0x80], 1), &answer[..], address].concat()]
    };
    (0..).flat_map(exchange).take(count).collect()
}

/// Spans with random ids that refer to each other, times in microseconds, and a map of attributes.
pub fn trace_spans(count: usize) -> Messages {
    let (mut dice, mut time) = (Dice(6), 1_700_000_000_000_000_000);
    let mut spans: Vec<(Vec<u8>, Vec<u8>)> = Vec::new();
    let span = |index: usize| {
        let parent = (index > 0 && dice.below(3) > 0)
            .then(|| spans[index - 1 - dice.popular(index)].clone());
        let (trace, parent) = parent.unwrap_or_else(|| (dice.bytes(16), Vec::new()));
        let (id, page) = (dice.bytes(8), ["/", "/cart", "/search?q=", "/größe/"][dice.popular(4)]);
        spans.push((trace.clone(), id.clone()));
        time += 1000 * dice.below(90_000) as u64;
        let request = [8, 4, 4, 4, 12].map(|len| dice.word(b"0123456789abcdef", len)).join("-");
        let attributes = [
            ("url", proto().bytes(1, format!("http://shop{page}{}", dice.popular(999)))),
            ("request", proto().bytes(1, request)),
            ("size", proto().bytes(1, dice.popular(90_000).to_string())),
            ("status", proto().int(3, [200, 404, -1][dice.popular(3)])),
        ];
        let span = proto().bytes(1, trace).bytes(2, id).bytes(4, parent).bytes(5, page);
        let span = span.fixed(7, time).fixed(8, time + 1000 * dice.below(5000) as u64);
        let present = attributes.into_iter().filter(|_| dice.below(8) > 0);
        let span = present
            .fold(span, |span, (key, value)| span.bytes(9, proto().bytes(1, key).bytes(2, value)));
        span.bytes(15, []).int(31, 1).int(1000, index as i64 / 50).0
    };
    (0..count).map(span).collect()
}

/// Vehicles that report in turn, more or less.
pub fn fleet_positions(count: usize) -> Messages {
    let mut dice = Dice(7);
    let mut fleet: [_; 60] =
        from_fn(|_| (dice.word(b"ABCDEFG0123456", 7), [dice.within(0..9_000_000); 2]));
    let report = |index: usize| {
        let (name, place) =
            &mut fleet[if dice.below(4) == 0 { dice.below(60) } else { index % 60 }];
        *place = place.map(|degrees| degrees + dice.within(-300..300));
        let position = proto().int(1, 400_000_000 + place[0]).int(2, -700_000_000 - place[1]);
        let report =
            proto().bytes(1, name).bytes(2, position).int(3, 1_700_000_040 + index as i64 / 9 * 60);
        report.float(4, dice.within(-9999..9999) as f32 / 77_777.0).0
    };
    (0..count).map(report).collect()
}

/// Prices and amounts as doubles that were written in decimal.
pub fn quotes(count: usize) -> Messages {
    let mut dice = Dice(8);
    let mut prices: [_; 20] = from_fn(|_| dice.within(1000..4_000_000));
    let quote = |_| {
        let market = dice.popular(20);
        prices[market] += dice.within(-9..10);
        let quote = proto().int(1, market as i64).double(2, prices[market] as f64 / 100.0);
        quote
            .double(3, dice.popular(50_000) as f64 / 1000.0)
            .float(4, dice.within(-90..90) as f32 / 10.0)
            .0
    };
    (0..count).map(quote).collect()
}

/// The same series of labelled counters, scraped again and again.
pub fn counters(count: usize) -> Messages {
    let (mut dice, mut totals) = (Dice(9), [0; 96]);
    let sample = |index: usize| {
        let (series, label) =
            (index % 96, |key, value: String| proto().bytes(1, key).bytes(2, value));
        totals[series] += (series % 5 * (100 + dice.below(9))) << 12;
        let name =
            label("name", format!("disk_{}_total", ["reads", "writes", "errors"][series % 3]));
        let point = proto()
            .double(1, totals[series] as f64)
            .int(2, totals[series] as i64)
            .int(3, 15_000 * (index / 96) as i64);
        proto()
            .bytes(1, name)
            .bytes(1, label("host", format!("10.0.{}.7", series / 3)))
            .bytes(2, point)
            .0
    };
    (0..count).map(sample).collect()
}

/// The whole state of a game each time, of which little changes.
pub fn world_snapshots(count: usize) -> Messages {
    let mut dice = Dice(10);
    let mut units: [_; 24] = from_fn(|_| [3000, 4, 100].map(|limit| dice.within(0..limit)));
    let snapshot = |_| {
        units[dice.below(24)][2] = dice.within(0..100);
        batch(&units.map(|[id, team, health]| proto().int(1, id).int(2, team).int(3, health).0))
    };
    (0..count).map(snapshot).collect()
}
