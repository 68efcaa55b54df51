//! One call for a list of messages.

use pyo3::{prelude::*, types::PyList};

use crate::{
    buffer::{Buffer, each_of, to_bytes},
    errors::exception,
    forks::without_gil,
};

/// After this much input and output, results go to Python and signals are looked at.
const BATCH_LEN: usize = 1 << 20;

/// What `code` appends for each of `inputs`. It runs without the GIL, a batch at a time.
pub fn code_each<'py>(
    inputs: &Bound<'py, PyAny>,
    mut code: impl FnMut(&[u8], &mut Vec<u8>) -> tightwire::Result<()> + Send,
) -> PyResult<Bound<'py, PyList>> {
    let py = inputs.py();
    let inputs: Vec<Buffer<'_>> = each_of(inputs)?.collect::<PyResult<_>>()?;
    let inputs: Vec<&[u8]> = inputs.iter().map(|input| &**input).collect();
    let (results, mut output, mut ends) = (PyList::empty(py), Vec::new(), Vec::new());
    while results.len() < inputs.len() {
        let rest = &inputs[results.len()..];
        let batch = without_gil(py, || {
            let mut taken = 0;
            for input in rest {
                code(input, &mut output)?;
                ends.push(output.len());
                taken += input.len();
                if taken + output.len() >= BATCH_LEN {
                    break;
                }
            }
            Ok(())
        });
        if let Err(error) = batch {
            let error = exception(error);
            error.add_note(py, format!("at index {}", results.len() + ends.len()))?;
            return Err(error);
        }
        let mut start = 0;
        for end in ends.drain(..) {
            results.append(to_bytes(py, &output[start..end])?)?;
            start = end;
        }
        output.clear();
        py.check_signals()?;
    }
    Ok(results)
}
