//! The library's own `memcpy` and its kin, which the compiler calls wherever it likes.
//!
//! A program may replace them with functions that use a DSA, as Intel's DTO does, and an engine
//! would then wait for itself. These are hidden, so only this library binds to them. Three go to
//! glibc's code by its checked entry points, with no limit to check.

std::arch::global_asm!(
    ".macro hidden_function name",
    ".globl \\name",
    ".hidden \\name",
    ".type \\name, @function",
    "\\name:",
    ".endm",
    "hidden_function memcpy",
    "    mov rcx, -1",
    "    jmp qword ptr [rip + __memcpy_chk@GOTPCREL]",
    "hidden_function memmove",
    "    mov rcx, -1",
    "    jmp qword ptr [rip + __memmove_chk@GOTPCREL]",
    "hidden_function memset",
    "    mov rcx, -1",
    "    jmp qword ptr [rip + __memset_chk@GOTPCREL]",
    "hidden_function memcmp",
    "hidden_function bcmp",
    "    xor eax, eax",
    "2:  sub rdx, 1",
    "    jc 3f",
    "    movzx eax, byte ptr [rdi]",
    "    movzx ecx, byte ptr [rsi]",
    "    inc rdi",
    "    inc rsi",
    "    sub eax, ecx",
    "    jz 2b",
    "3:  ret",
);
