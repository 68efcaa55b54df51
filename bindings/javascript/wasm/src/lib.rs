//! tightwire as a WebAssembly module with no imports. `../src/engine.ts` is its only caller.
//!
//! The caller copies bytes into one input buffer, calls a function, and copies the output from where
//! the report says. Objects stay here, behind handles. A call that fails returns [`FAILED`], and its
//! output describes the error. No pointer comes in, so nothing here has to trust one.

mod failure;
mod object;
mod settings;
mod socket;

use std::cell::RefCell;

use tightwire::{Config, Model, Result, wire};

use self::object::{MISUSE, Object};

/// It is half the size of the standard one.
#[cfg(target_family = "wasm")]
#[global_allocator]
static ALLOCATOR: talc::wasm::WasmDynamicTalc = talc::wasm::new_wasm_dynamic_allocator();

const FAILED: i32 = -1;
/// Buffers up to this size are kept from call to call.
const KEPT_LEN: usize = 256 << 10;

#[derive(Default)]
struct Engine {
    objects: Objects,
    input: Vec<u8>,
    output: Vec<u8>,
    report: Report,
}

#[derive(Default)]
#[repr(C)]
struct Report {
    output_address: usize,
    output_len: usize,
    /// How much of its input the call left unread.
    unread_len: usize,
}

/// A handle is an index in here.
#[derive(Default)]
struct Objects {
    slots: Vec<Option<Box<Object>>>,
    vacant: Vec<usize>,
}

impl Objects {
    fn add(&mut self, object: Object) -> i32 {
        let handle = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.slots[handle] = Some(Box::new(object));
        handle as i32
    }

    fn get(&mut self, handle: usize) -> Result<&mut Object> {
        self.slots.get_mut(handle).and_then(Option::as_deref_mut).ok_or(MISUSE)
    }

    fn remove(&mut self, handle: usize) {
        self.vacant.extend(self.slots.get_mut(handle).and_then(Option::take).map(|_| handle));
    }
}

thread_local! {
    static ENGINE: RefCell<Engine> = RefCell::default();
}

type Work<'a> = dyn FnMut(&mut Objects, &mut &[u8], &mut Vec<u8>) -> Result<i32> + 'a;

/// Does `work` on the first `len` bytes of the input, and reports its output.
fn call(len: usize, work: &mut Work<'_>) -> i32 {
    ENGINE.with_borrow_mut(|Engine { objects, input, output, report }| {
        output.clear();
        output.shrink_to(KEPT_LEN);
        let mut unread = input.get(..len).unwrap_or_default();
        let status = work(objects, &mut unread, output).unwrap_or_else(|error| {
            *output = failure::describe(&error).into_bytes();
            FAILED
        });
        *report = Report {
            output_address: output.as_ptr().expose_provenance(),
            output_len: output.len(),
            unread_len: unread.len(),
        };
        status
    })
}

fn text(input: &[u8]) -> Result<&str> {
    str::from_utf8(input).map_err(|_| MISUSE)
}

/// Where the [`Report`] of each call is.
#[unsafe(no_mangle)]
pub extern "C" fn report_address() -> usize {
    ENGINE.with_borrow(|engine| (&raw const engine.report).expose_provenance())
}

/// Replaces the input buffer with one of `len` bytes, and says where that is, or 0 if there is no
/// room.
#[unsafe(no_mangle)]
pub extern "C" fn resize_input(len: usize) -> usize {
    ENGINE.with_borrow_mut(|Engine { input, .. }| {
        *input = Vec::new();
        input.try_reserve_exact(len).map_or(0, |()| {
            input.resize(len, 0);
            input.as_mut_ptr().expose_provenance()
        })
    })
}

/// A handle to the model whose file is the input. The output is its identity.
#[unsafe(no_mangle)]
pub extern "C" fn load_model(len: usize) -> i32 {
    call(len, &mut |objects, input, output| {
        let model = Model::from_bytes(input)?;
        *output = model.id().to_string().into_bytes();
        Ok(objects.add(Object::Model(model)))
    })
}

/// A handle to settings for the algorithm that the input names.
#[unsafe(no_mangle)]
pub extern "C" fn new_config(len: usize) -> i32 {
    call(len, &mut |objects, input, _| {
        Ok(objects.add(Object::Config(Config::new(text(input)?.parse()?))))
    })
}

/// Changes the setting that the input names.
#[unsafe(no_mangle)]
pub extern "C" fn configure(len: usize, config: usize, value: f64) -> i32 {
    call(len, &mut |objects, input, _| {
        let before = objects.get(config)?.config()?.clone();
        let after = settings::change(before, text(input)?, value, objects)?;
        *objects.get(config)? = Object::Config(after);
        Ok(0)
    })
}

/// A handle to a new coder of the type that the input names.
#[unsafe(no_mangle)]
pub extern "C" fn new_coder(len: usize, config: usize) -> i32 {
    call(len, &mut |objects, input, _| {
        let coder = Object::coder(text(input)?, objects.get(config)?.config()?.clone())?;
        Ok(objects.add(coder))
    })
}

/// Gives the input to a coder. [`Object::run`] has the flags and statuses.
#[unsafe(no_mangle)]
pub extern "C" fn run(len: usize, coder: usize, flags: u32) -> i32 {
    call(len, &mut |objects, input, output| objects.get(coder)?.run(flags, input, output))
}

/// Drops an object.
#[unsafe(no_mangle)]
pub extern "C" fn release(handle: usize) {
    ENGINE.with_borrow_mut(|engine| engine.objects.remove(handle));
}

/// 1 if the input starts as an envelope does.
#[unsafe(no_mangle)]
pub extern "C" fn is_envelope(len: usize) -> i32 {
    call(len, &mut |_, input, _| Ok(wire::is_envelope(input).into()))
}

/// 1 if a server may have refused a handshake with `status` because of our names in the offer.
#[unsafe(no_mangle)]
pub extern "C" fn may_be_the_offers_fault(status: u32, own_names: u32) -> i32 {
    wire::websocket::may_be_the_offers_fault(status as u16, own_names > 0).into()
}
