/* A panic aborts, so nothing reads the unwind tables. */
SECTIONS { /DISCARD/ : { *(.eh_frame) *(.gcc_except_table*) } } INSERT AFTER .text;

/* The kernel maps the neighbours of each page that is touched. So what `get`, `apply` and an idle
   `watch` never run lies apart: TLS, the APIs and the first boot. The standard library's generic
   code is taken out first, since one copy of it serves many types. */
SECTIONS {
    .text.generic : { *(.text.*4core* .text.*5alloc* .text.*3std*) }
    .text.apart : {
        *libring-*:*(.text .text.*)
        *(.text.*6rustls* .text.*6webpki* .text.*4ring* .text.*14metadata_agent3api*)
        *(.text.*9user_data* .text.*4boot* .text.*5image* .text.*6render*)
        *(.text.*6flate2* .text.*11miniz_oxide* .text.*9crc32fast*)
    }
} INSERT BEFORE .text;
SECTIONS {
    .rodata.apart : { *libring-*:*(.rodata .rodata.*) *(.rodata.*9crc32fast*) }
} INSERT BEFORE .rodata;
