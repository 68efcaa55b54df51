use super::*;
use crate::testing;

fn encode(block: &[u8]) -> Vec<u8> {
    let mut code = Vec::new();
    Coder::<i32>::new(1 << 20, Mode::Alone).encode_block(block, &mut code).unwrap();
    code
}

fn decode(code: &[u8]) -> Result<Vec<u8>> {
    let mut block = Vec::new();
    Coder::<u32>::new(1 << 20, Mode::Alone).decompress(code, 1 << 20, &mut block).map(|()| block)
}

#[test]
fn both_fronts_give_the_same_code_for_every_shape_of_block() {
    let mut next = testing::numbers(2);
    let noise: Vec<u8> = (0..70_001).map(|_| next() as u8).collect();
    for block in
        [vec![7], vec![0; 100_000], b"ab".repeat(32_768), testing::events(3000).concat(), noise]
    {
        let codes = [false, true].map(|portable| {
            testing::use_portable_kernels(portable);
            let code = encode(&block);
            assert_eq!(decode(&code).unwrap(), block);
            code
        });
        assert_eq!(codes[0], codes[1]);
    }
}

#[test]
fn a_bad_primary_index_is_an_error() {
    let mut code = encode(b"abracadabra");
    for row in [0, 12, 127] {
        code[1] = row;
        assert_eq!(decode(&code), Err(Error::corrupt("a bwt index does not fit its block")));
    }
}

#[test]
fn a_bad_run_length_is_an_error() {
    for symbols in [&[1; 70][..], &[0]] {
        let decoded = ranks::decode(symbols, b"a", 100, &mut Vec::new());
        assert_eq!(decoded, Err(Error::corrupt("a bwt run does not fit its block")));
    }
}

#[test]
fn a_bad_code_table_is_an_error() {
    let tables = Tables { lens: vec![vec![1, 1, 1]], selectors: vec![0] };
    let mut preamble = Vec::new();
    Preamble { used: b"ab".to_vec(), tables }.write(&mut preamble).unwrap();
    let code = [&[2, 1, 2, preamble.len() as u8], &preamble[..], &[0]].concat();
    assert_eq!(decode(&code), Err(Error::corrupt("a Huffman table is not a complete code")));
}
