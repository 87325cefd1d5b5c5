/* Writes formats.sas7bcat with ReadStat, since neither haven nor pyreadstat writes catalogues:
   cc catalogue.c -lreadstat -o /tmp/catalogue && /tmp/catalogue > formats.sas7bcat */
#include <readstat.h>
#include <stdio.h>

static ssize_t print(const void *bytes, size_t size, void *file) { return fwrite(bytes, 1, size, file); }

int main(void) {
    readstat_writer_t *writer = readstat_writer_init();
    readstat_set_data_writer(writer, print);

    readstat_label_set_t *arm = readstat_add_label_set(writer, READSTAT_TYPE_DOUBLE, "ARM");
    readstat_label_double_value(arm, 1, "control");
    readstat_label_double_value(arm, 2, "treated");

    return readstat_begin_writing_sas7bcat(writer, stdout) || readstat_end_writing(writer);
}
