from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("unalike_django", "0001_initial")]
    operations = [
        migrations.CreateModel(
            name="Departure",
            fields=[
                ("id", models.BigAutoField(primary_key=True, serialize=False)),
                ("user", models.CharField(max_length=128)),
                ("address", models.TextField()),
            ],
        ),
    ]
